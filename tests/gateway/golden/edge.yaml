--- # bootstrap.json
node: {id: harbour, cluster: street}
admin: {address: {pipe: {path: /tmp/admin.sock, mode: 384}}, allow_paths: [{exact: /stats/prometheus}]}
bootstrap_extensions:
- name: envoy.bootstrap.internal_listener
  typed_config: {'@type': extensions.bootstrap.internal_listener.v3.InternalListener}
static_resources:
  listeners:
  - name: arrivals
    address: {socket_address: {address: 0.0.0.0, port_value: 8000}}
    enable_reuse_port: false
    connection_balance_config: {exact_balance: {}}
    listener_filters:
    - {name: tls, typed_config: {'@type': extensions.filters.listener.tls_inspector.v3.TlsInspector}}
    - {name: first-request, typed_config: {'@type': extensions.filters.listener.http_inspector.v3.HttpInspector}}
    listener_filters_timeout: 300s
    filter_chains:
    - filters:
      - name: http
        typed_config:
          '@type': extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: arrivals
          rds:
            route_config_name: tierwise
            config_source:
              path_config_source: {path: /etc/tierwise/gateway/routes.json, watched_directory: {path: /etc/tierwise/gateway}}
          early_header_mutation_extensions:
          - name: own-headers
            typed_config:
              '@type': extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
              - append:
                  header: {key: tierwise-kept-time-left, value: '%REQ(x-tierwise-time-left-ms)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - append:
                  header: {key: tierwise-kept-billed, value: '%REQ(x-tierwise-billed)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - {remove_on_match: {key_matcher: {prefix: x-tierwise-}}}
              - {remove_on_match: {key_matcher: {prefix: x-envoy-}}}
              - append:
                  header: {key: x-tierwise-time-left-ms, value: '%REQ(tierwise-kept-time-left)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - append:
                  header: {key: x-tierwise-billed, value: '%REQ(tierwise-kept-billed)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - {remove: tierwise-kept-time-left}
              - {remove: tierwise-kept-billed}
              - append:
                  header: {key: x-tierwise-access-log, value: '%ENVIRONMENT(TIERWISE_ACCESS_LOG)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - {append: {header: {key: x-tierwise-stage, value: arrivals}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
          http_filters:
          - name: cors
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/cors_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: access
            config_discovery:
              config_source:
                path_config_source: {path: /etc/tierwise/gateway/access-edge.json, watched_directory: {path: /etc/tierwise/gateway}}
              type_urls:
              - extensions.common.matching.v3.ExtensionWithMatcher
              - extensions.filters.http.set_metadata.v3.Config
          - {name: gateways-only, typed_config: {'@type': extensions.filters.http.rbac.v3.RBAC}}
          - name: admission
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/admission_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
              clear_route_cache: false
          - name: whole-body
            typed_config: {'@type': extensions.filters.http.buffer.v3.Buffer, max_request_bytes: 33554432}
          - name: grpc-bridge
            typed_config: {'@type': extensions.filters.http.grpc_http1_reverse_bridge.v3.FilterConfig, content_type: application/grpc}
            disabled: true
          - name: grpc
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/grpc_call_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: count-late
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/lateness_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: refusal
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/refusal_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: rate-limit
            typed_config: {'@type': extensions.filters.http.local_ratelimit.v3.LocalRateLimit, stat_prefix: rate-limit}
            disabled: true
          - name: router
            typed_config:
              '@type': extensions.filters.http.router.v3.Router
              suppress_envoy_headers: true
              upstream_http_filters:
              - name: history
                typed_config:
                  '@type': extensions.filters.http.lua.v3.Lua
                  default_source_code: {filename: /etc/tierwise/gateway/history_filter.lua}
                  package_paths:
                  - /etc/tierwise/gateway/?.lua
                  clear_route_cache: false
                disabled: true
              - {name: codec, typed_config: {'@type': extensions.filters.http.upstream_codec.v3.UpstreamCodec}}
          local_reply_config:
            mappers:
            - status_code: 401
              headers_to_add:
              - {header: {key: www-authenticate, value: Bearer}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              body: {inline_string: an edge answers only its clients' gateways; call the plan's endpoint}
              filter:
                and_filter:
                  filters:
                  - {status_code_filter: {comparison: {op: EQ, value: {default_value: 403}}}}
                  - {header_filter: {header: {name: content-type, string_match: {prefix: application/grpc}}}}
            - status_code: 401
              headers_to_add:
              - {header: {key: www-authenticate, value: Bearer}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              body: {inline_string: an edge answers only its clients' gateways; call the plan's endpoint}
              filter: {status_code_filter: {comparison: {op: EQ, value: {default_value: 403}}}}
              body_format_override: {json_format: {error: '%LOCAL_REPLY_BODY%'}, content_type: application/json}
            - filter:
                metadata_filter:
                  matcher: {filter: tierwise.grpc, path: [{key: grpc-status}], value: {present_match: true}}
                  match_if_key_not_found: false
              body: {inline_string: ''}
              headers_to_add:
              - header: {key: grpc-status, value: '%DYNAMIC_METADATA(tierwise.grpc:grpc-status)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: grpc-message, value: '%DYNAMIC_METADATA(tierwise.grpc:grpc-message)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: grpc-status-details-bin, value: '%DYNAMIC_METADATA(tierwise.grpc:grpc-status-details-bin)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: retry-after, value: '%DYNAMIC_METADATA(tierwise.grpc:retry-after)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: x-tierwise-device, value: '%DYNAMIC_METADATA(tierwise.grpc:x-tierwise-device)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: x-tierwise-model, value: '%DYNAMIC_METADATA(tierwise.grpc:x-tierwise-model)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: x-tierwise-escalated, value: '%DYNAMIC_METADATA(tierwise.grpc:x-tierwise-escalated)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter:
                and_filter:
                  filters:
                  - {header_filter: {header: {name: content-type, string_match: {prefix: application/grpc}}}}
                  - {status_code_filter: {comparison: {op: EQ, value: {default_value: 413}}}}
              body: {inline_string: the message is larger than 32 MiB}
              headers_to_add:
              - {header: {key: x-tierwise-own-status, value: '%RESPONSE_CODE%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              - header: {key: x-tierwise-own-details, value: '%RESPONSE_CODE_DETAILS%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter: {header_filter: {header: {name: content-type, string_match: {prefix: application/grpc}}}}
              headers_to_add:
              - {header: {key: x-tierwise-own-status, value: '%RESPONSE_CODE%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              - header: {key: x-tierwise-own-details, value: '%RESPONSE_CODE_DETAILS%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter: {status_code_filter: {comparison: {op: EQ, value: {default_value: 413}}}}
              status_code: 413
              body_format_override: {json_format: {error: the body is larger than 32 MiB}, content_type: application/json}
            - filter: {status_code_filter: {comparison: {op: EQ, value: {default_value: 431}}}}
              status_code: 431
              body_format_override: {json_format: {error: 'there are over 200 headers, or 60 KiB'}, content_type: application/json}
            - filter:
                and_filter:
                  filters:
                  - {status_code_filter: {comparison: {op: EQ, value: {default_value: 400}}}}
                  - {header_filter: {header: {name: ':method', present_match: true}}}
                  - {header_filter: {header: {name: ':authority', present_match: false}}}
              status_code: 400
              body_format_override:
                json_format: {error: an HTTP/1.1 request must have a Host header; add one with any host's name}
                content_type: application/json
            - filter:
                and_filter:
                  filters:
                  - {status_code_filter: {comparison: {op: GE, value: {default_value: 400}}}}
                  - {status_code_filter: {comparison: {op: LE, value: {default_value: 404}}}}
                  - {header_filter: {header: {name: x-tierwise-stage, present_match: false}}}
              body_format_override: {json_format: {error: 'the request is not valid HTTP: %RESPONSE_CODE_DETAILS%'}, content_type: application/json}
            - filter: {status_code_filter: {comparison: {op: GE, value: {default_value: 400}}}}
              body_format_override: {json_format: {error: '%LOCAL_REPLY_BODY%'}, content_type: application/json}
          generate_request_id: false
          access_log:
          - name: stdout
            typed_config:
              '@type': extensions.access_loggers.stream.v3.StdoutAccessLog
              log_format:
                json_format:
                  time: '%START_TIME%'
                  caller: '%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%'
                  method: '%REQ(:METHOD)%'
                  path: '%PATH(NQ:ORIG_OR_PATH):512%'
                  status: '%RESPONSE_CODE%'
                  details: '%RESPONSE_CODE_DETAILS%'
                  attempts: '%UPSTREAM_REQUEST_ATTEMPT_COUNT%'
                  device: '%RESP(x-tierwise-device)%'
                  model: '%RESP(x-tierwise-model)%'
                  bytes_received: '%BYTES_RECEIVED%'
                  bytes_sent: '%BYTES_SENT%'
                  duration_ms: '%DURATION%'
            filter:
              and_filter:
                filters:
                - metadata_filter:
                    matcher: {filter: tierwise.grpc, path: [{key: status}], value: {present_match: false}}
                    match_if_key_not_found: true
                - or_filter:
                    filters:
                    - header_filter:
                        header:
                          name: x-tierwise-access-log
                          string_match: {exact: all}
                          invert_match: false
                          treat_missing_header_as_empty: true
                    - and_filter:
                        filters:
                        - or_filter:
                            filters:
                            - and_filter:
                                filters:
                                - {status_code_filter: {comparison: {op: GE, value: {default_value: 400}}}}
                                - {status_code_filter: {comparison: {op: LE, value: {default_value: 428}}}}
                            - and_filter:
                                filters:
                                - {status_code_filter: {comparison: {op: GE, value: {default_value: 430}}}}
                                - {status_code_filter: {comparison: {op: LE, value: {default_value: 599}}}}
                        - header_filter:
                            header:
                              name: x-tierwise-access-log
                              string_match: {exact: 'off'}
                              invert_match: true
                              treat_missing_header_as_empty: true
          - name: stdout
            typed_config:
              '@type': extensions.access_loggers.stream.v3.StdoutAccessLog
              log_format:
                json_format:
                  time: '%START_TIME%'
                  caller: '%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%'
                  method: '%REQ(:METHOD)%'
                  path: '%PATH(NQ:ORIG_OR_PATH):512%'
                  status: '%DYNAMIC_METADATA(tierwise.grpc:status)%'
                  details: '%DYNAMIC_METADATA(tierwise.grpc:details)%'
                  attempts: '%UPSTREAM_REQUEST_ATTEMPT_COUNT%'
                  device: '%RESP(x-tierwise-device)%'
                  model: '%RESP(x-tierwise-model)%'
                  bytes_received: '%BYTES_RECEIVED%'
                  bytes_sent: '%BYTES_SENT%'
                  duration_ms: '%DURATION%'
            filter:
              and_filter:
                filters:
                - metadata_filter:
                    matcher: {filter: tierwise.grpc, path: [{key: status}], value: {present_match: true}}
                    match_if_key_not_found: false
                - or_filter:
                    filters:
                    - header_filter:
                        header:
                          name: x-tierwise-access-log
                          string_match: {exact: all}
                          invert_match: false
                          treat_missing_header_as_empty: true
                    - and_filter:
                        filters:
                        - metadata_filter:
                            matcher:
                              filter: tierwise.grpc
                              path:
                              - {key: status}
                              value:
                                or_match:
                                  value_matchers:
                                  - {double_match: {range: {start: 400, end: 429}}}
                                  - {double_match: {range: {start: 430, end: 600}}}
                            match_if_key_not_found: false
                        - header_filter:
                            header:
                              name: x-tierwise-access-log
                              string_match: {exact: 'off'}
                              invert_match: true
                              treat_missing_header_as_empty: true
          http_protocol_options:
            accept_http_10: true
            default_host_for_http_10: gateway
            allow_chunked_length: true
            ignore_http_11_upgrade:
            - {safe_regex: {regex: .*}}
          merge_slashes: true
          normalize_path: true
          max_request_headers_kb: 68
          common_http_protocol_options: {max_connection_duration: 5s, idle_timeout: 300s, max_headers_count: 208}
          http1_safe_max_connection_duration: true
          request_timeout: 300s
    - filters: as at bootstrap.json.static_resources.listeners[0].filter_chains[0].filters
      filter_chain_match: {transport_protocol: tls}
      transport_socket:
        name: tls
        typed_config:
          '@type': extensions.transport_sockets.tls.v3.DownstreamTlsContext
          common_tls_context:
            tls_params: {tls_minimum_protocol_version: TLSv1_3, tls_maximum_protocol_version: TLSv1_3}
            tls_certificate_sds_secret_configs:
            - name: certificate
              sds_config:
                path_config_source: {path: /etc/tierwise/gateway/tls-certificate.json, watched_directory: {path: /etc/tierwise/gateway}}
            validation_context_sds_secret_config:
              name: trust
              sds_config:
                path_config_source: {path: /etc/tierwise/gateway/tls-trust.json, watched_directory: {path: /etc/tierwise/gateway}}
          require_client_certificate: true
          disable_stateless_session_resumption: true
          disable_stateful_session_resumption: true
      transport_socket_connect_timeout: 10s
  - name: attempts
    internal_listener: {}
    bypass_overload_manager: true
    filter_chains:
    - filters:
      - name: http
        typed_config:
          '@type': extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: attempts
          rds:
            route_config_name: tierwise
            config_source:
              path_config_source: {path: /etc/tierwise/gateway/routes.json, watched_directory: {path: /etc/tierwise/gateway}}
          early_header_mutation_extensions:
          - name: own-headers
            typed_config:
              '@type': extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
              - append:
                  header: {key: x-tierwise-turn, value: '%REQ(x-tierwise-draw)%/%REQ(x-envoy-attempt-count)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - append:
                  header: {key: content-type, value: '%REQ(x-tierwise-content-type)%'}
                  append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - {append: {header: {key: x-tierwise-holds-cap, value: 'yes'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
              - {append: {header: {key: x-tierwise-stage, value: attempts}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
          http_filters:
          - name: access
            config_discovery:
              config_source:
                path_config_source: {path: /etc/tierwise/gateway/access-edge.json, watched_directory: {path: /etc/tierwise/gateway}}
              type_urls:
              - extensions.common.matching.v3.ExtensionWithMatcher
              - extensions.filters.http.set_metadata.v3.Config
          - name: lifetime-check
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/lifetime_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: cascade
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/cascade_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: deadline
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/deadline_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
              clear_route_cache: false
            disabled: true
          - name: rate-limit
            typed_config: {'@type': extensions.filters.http.local_ratelimit.v3.LocalRateLimit, stat_prefix: rate-limit}
            disabled: true
          - name: answer
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/answer_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
          - name: link
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/link_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
            disabled: true
          - name: cloud
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/cloud_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
              clear_route_cache: false
            disabled: true
          - name: grpc-target
            typed_config:
              '@type': extensions.filters.http.lua.v3.Lua
              default_source_code: {filename: /etc/tierwise/gateway/grpc_target_filter.lua}
              package_paths:
              - /etc/tierwise/gateway/?.lua
              clear_route_cache: false
            disabled: true
          - name: router
            typed_config: {'@type': extensions.filters.http.router.v3.Router, suppress_envoy_headers: true}
          local_reply_config:
            mappers:
            - filter:
                and_filter:
                  filters:
                  - {response_flag_filter: {flags: [UC, UPE]}}
                  - metadata_filter:
                      matcher: {filter: tierwise.grpc, path: [{key: is_unproven}], value: {bool_match: true}}
                      match_if_key_not_found: false
              status_code: 503
              body_format_override: {json_format: {error: the target hung up}, content_type: application/json}
              headers_to_add:
              - {header: {key: grpc-status, value: '12'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
              - header: {key: grpc-message, value: 'the target hung up: %DYNAMIC_METADATA(tierwise.grpc:cure)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter:
                and_filter:
                  filters:
                  - {response_flag_filter: {flags: [UH]}}
                  - or_filter:
                      filters:
                      - and_filter:
                          filters:
                          - or_filter:
                              filters:
                              - {header_filter: {header: {name: x-tierwise-draw, string_match: {prefix: local}}}}
                              - {header_filter: {header: {name: x-tierwise-draw, string_match: {prefix: upstream}}}}
                          - {header_filter: {header: {name: x-tierwise-turn, string_match: {suffix: /1}}}}
                          - header_filter: {header: {name: x-tierwise-turn, string_match: {suffix: -ejected/1}, invert_match: true}}
                          - {header_filter: {header: {name: x-tierwise-turn, string_match: {suffix: -full/1}, invert_match: true}}}
                      - {header_filter: {header: {name: x-tierwise-draw, string_match: {exact: escalated}}}}
              status_code: 307
              headers_to_add:
              - header: {key: location, value: 'http://gateway/v2/models/%REQ(x-tierwise-task)%/infer'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: x-tierwise-redraw, value: '%REQ(x-tierwise-draw)%-ejected'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter:
                and_filter:
                  filters:
                  - {status_code_filter: {comparison: {op: EQ, value: {default_value: 421}}}}
                  - as at bootstrap.json.static_resources.listeners[1].filter_chains[0].filters[0].typed_config.local_reply_config.mappers[1].filter.and_filter.filters[1]
              status_code: 307
              headers_to_add:
              - header: {key: location, value: 'http://gateway/v2/models/%REQ(x-tierwise-task)%/infer'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
              - header: {key: x-tierwise-redraw, value: '%REQ(x-tierwise-draw)%-full'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            - filter:
                and_filter:
                  filters:
                  - {response_flag_filter: {flags: [UT, UO]}}
                  - {header_filter: {header: {name: x-tierwise-arrived, present_match: true}}}
              status_code: 429
              body_format_override:
                json_format: {error: 'over capacity: no target can answer within the task''s latencyTarget'}
                content_type: application/json
              headers_to_add:
              - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
            - filter: {response_flag_filter: {flags: [UT, SI]}}
              status_code: 504
              body_format_override: {json_format: {error: the target did not answer in time}, content_type: application/json}
            - filter: {status_code_filter: {comparison: {op: GE, value: {default_value: 400}}}}
              body_format_override: {json_format: {error: '%LOCAL_REPLY_BODY%'}, content_type: application/json}
          generate_request_id: false
          max_request_headers_kb: 120
          common_http_protocol_options: {max_headers_count: 400}
  - name: status
    address: {socket_address: {address: 0.0.0.0, port_value: 9901}}
    enable_reuse_port: false
    bypass_overload_manager: true
    ignore_global_conn_limit: true
    filter_chains:
    - filters:
      - name: http
        typed_config:
          '@type': extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: status
          rds:
            route_config_name: tierwise
            config_source:
              path_config_source: {path: /etc/tierwise/gateway/routes.json, watched_directory: {path: /etc/tierwise/gateway}}
          early_header_mutation_extensions:
          - name: own-headers
            typed_config:
              '@type': extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
              - {remove_on_match: {key_matcher: {prefix: x-tierwise-}}}
              - {remove_on_match: {key_matcher: {prefix: x-envoy-}}}
              - {append: {header: {key: x-tierwise-stage, value: status}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
          http_filters:
          - name: gzip
            typed_config:
              '@type': extensions.filters.http.compressor.v3.Compressor
              compressor_library:
                name: gzip
                typed_config:
                  '@type': extensions.compression.gzip.compressor.v3.Gzip
                  compression_level: BEST_COMPRESSION
                  memory_level: 8
                  window_bits: 15
              response_direction_config:
                common_config:
                  content_type:
                  - text/plain
                  - application/openmetrics-text
                  - application/vnd.google.protobuf
                  min_content_length: 256
          - name: router
            typed_config: {'@type': extensions.filters.http.router.v3.Router, suppress_envoy_headers: true}
          local_reply_config:
            mappers:
            - as at bootstrap.json.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.local_reply_config.mappers[7]
            - as at bootstrap.json.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.local_reply_config.mappers[8]
            - filter: {status_code_filter: {comparison: {op: GE, value: {default_value: 400}}}}
              body_format_override: {json_format: {error: '%LOCAL_REPLY_BODY%'}, content_type: application/json}
          generate_request_id: false
  clusters:
  - name: attempts
    load_assignment:
      cluster_name: attempts
      endpoints:
      - {lb_endpoints: [{endpoint: {address: {envoy_internal_address: {server_listener_name: attempts}}}}]}
    circuit_breakers:
      thresholds:
      - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  - name: admin
    load_assignment:
      cluster_name: admin
      endpoints:
      - {lb_endpoints: [{endpoint: {address: {pipe: {path: /tmp/admin.sock}}}}]}
    circuit_breakers:
      thresholds:
      - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
dynamic_resources:
  cds_config:
    path_config_source: {path: /etc/tierwise/gateway/clusters.json, watched_directory: {path: /etc/tierwise/gateway}}
  lds_config: {path_config_source: {path: /etc/tierwise/gateway/listeners-ipv6.json}}
stats_config:
  use_all_default_tags: false
  stats_tags:
  - {tag_name: tierwise_namespace, fixed_value: default}
  - {tag_name: tierwise_plan, fixed_value: street}
  - {tag_name: tierwise_node, fixed_value: harbour}
  - {tag_name: tierwise_tier, fixed_value: edge}
  - {tag_name: tierwise_task, regex: '^(?:vhost|http)\.[^\[]*\.(\[(.*)\]\.)'}
  - {tag_name: tierwise_target, regex: ^vhost\.attempts\.route\.((\w+)\.)}
  - {tag_name: tierwise_backend, regex: '^http\.attempts\.lua\.standby\.(([\w-]+)\.)'}
  - {tag_name: tierwise_bin, regex: ^http\..*\.cascade_confidences(\.(\d+))$}
  - {tag_name: tierwise_path, regex: ^vhost\.arrivals\.route\.((diverted)\.)}
  - {tag_name: tierwise_status, regex: ^vhost\..*\.upstream_rq(_(\d\d\d))$}
  stats_matcher:
    inclusion_list:
      patterns:
      - safe_regex: {regex: 'vhost\.arrivals\.route\.\[.*\]\.(upstream_rq_total|upstream_rq_retry|upstream_rq_(\d\d\d|time))'}
      - {safe_regex: {regex: 'vhost\.arrivals\.route\.diverted\.\[.*\]\.upstream_rq_(\d\d\d|time)'}}
      - {safe_regex: {regex: 'vhost\.attempts\.route\.\w+\.\[.*\]\.upstream_rq_(total|timeout|\d\d\d)'}}
      - {safe_regex: {regex: cluster_manager\.cds\.update_(rejected|failure)}}
      - {safe_regex: {regex: http\.arrivals\.rds\.tierwise\.update_(rejected|failure)}}
      - {safe_regex: {regex: http\.arrivals\.downstream_(cx_active|rq_active|rq_too_large)}}
      - {safe_regex: {regex: 'http\.arrivals\.lua\.\[.*\]\.(late_)?answers'}}
      - {safe_regex: {regex: 'http\.arrivals\.lua\.\[.*\]\.rule_refusals'}}
      - {safe_regex: {regex: 'http\.attempts\.lua\.\[.*\]\.cloud_\w+'}}
      - {safe_regex: {regex: http\.attempts\.lua\.other_node_answers}}
      - {safe_regex: {regex: 'http\.attempts\.lua\.(\[.*\]\.meter|link)_\w+'}}
      - {safe_regex: {regex: 'http\.attempts\.lua\.standby\.[\w-]+\.link_\w+'}}
      - {safe_regex: {regex: 'http\.attempts\.lua\.\[.*\]\.cascade_[\w.]+'}}
      - {safe_regex: {regex: server\.(live|uptime|memory_allocated)}}
  histogram_bucket_settings:
  - {match: {prefix: vhost.}, buckets: [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15000]}
overload_manager:
  refresh_interval: 0.25s
  resource_monitors:
  - name: envoy.resource_monitors.fixed_heap
    typed_config: {'@type': extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig, max_heap_size_bytes: 536870912}
  - name: envoy.resource_monitors.global_downstream_max_connections
    typed_config:
      '@type': extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
      max_active_downstream_connections: 8192
  actions:
  - name: envoy.overload_actions.shrink_heap
    triggers:
    - {name: envoy.resource_monitors.fixed_heap, threshold: {value: 0.5}}
  - name: envoy.overload_actions.stop_accepting_requests
    triggers:
    - {name: envoy.resource_monitors.fixed_heap, threshold: {value: 0.85}}
layered_runtime: {layers: [{name: own, static_layer: {re2.max_program_size.error_level: 131072}}]}
--- # authority.json
resources:
- '@type': extensions.transport_sockets.tls.v3.Secret
  name: cloud-authority
  validation_context: {trusted_ca: {filename: /etc/tierwise/cloud/ca.crt}, watched_directory: {path: /etc/tierwise/cloud}}
--- # access-client.json
resources:
- '@type': config.core.v3.TypedExtensionConfig
  name: access
  typed_config:
    '@type': extensions.filters.http.set_metadata.v3.Config
    metadata:
    - {metadata_namespace: tierwise.access, value: {version: ''}, allow_overwrite: true}
--- # access-edge.json
resources:
- '@type': config.core.v3.TypedExtensionConfig
  name: access
  typed_config:
    '@type': extensions.filters.http.set_metadata.v3.Config
    metadata:
    - {metadata_namespace: tierwise.access, value: {version: ''}, allow_overwrite: true}
--- # tls-certificate.json
{resources: []}
--- # tls-trust.json
resources:
- '@type': extensions.transport_sockets.tls.v3.Secret
  name: trust
  validation_context: {verify_certificate_hash: ['0000000000000000000000000000000000000000000000000000000000000000']}
--- # clusters.json
resources:
- '@type': config.cluster.v3.Cluster
  name: cloud-edbccd81b2
  load_assignment:
    cluster_name: cloud-edbccd81b2
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: cloud.example, port_value: 443}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 5s
  typed_extension_protocol_options:
    envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
      '@type': extensions.upstreams.http.v3.HttpProtocolOptions
      common_http_protocol_options: {idle_timeout: 4s}
      explicit_http_config: {http_protocol_options: {}}
      http_filters:
      - name: headers
        typed_config:
          '@type': extensions.filters.http.header_mutation.v3.HeaderMutation
          mutations:
            request_mutations:
            - {remove: authorization}
            - {remove: cookie}
            - {remove: forwarded}
            - {remove: proxy-authorization}
            - {remove: x-forwarded-for}
            - {remove: x-forwarded-host}
            - {remove: x-http-method-override}
            - {remove: x-original-url}
            - {remove: x-rewrite-url}
            - {remove: tierwise-token}
            response_mutations:
            - {remove: location}
            - {remove: x-tierwise-pod-node}
            - {append: {header: {key: x-tierwise-device, value: cloud}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
            - {append: {header: {key: x-tierwise-model, value: cloud}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
      - name: token
        typed_config:
          '@type': extensions.filters.http.lua.v3.Lua
          default_source_code:
            inline_string: "-- A filter of a cloud's cluster, which sends the bearer token in the file that the filter's context names.\n-- The file is read for each request, so a rotated token is used at once and a missing one spoils only that attempt.\n\nlocal function read_token(path)\n  local file = io.open(path)\n  if not file then return nil end\n  local text = file:read(\"*a\") or \"\"\n  file:close()\n  return text:match(\"^%s*(%g+)%s*$\")\nend\n\nfunction envoy_on_request(request)\n  local token = read_token(request:filterContext():get(\"path\"))\n  if token then\n    request:headers():replace(\"authorization\", \"Bearer \" .. token)\n  else\n    request:respond({[\":status\"] = \"503\"}, \"the cloud's Secret has no usable token\")\n  end\nend\n"
          filter_context: {path: /etc/tierwise/cloud/t}
      - {name: codec, typed_config: {'@type': extensions.filters.http.upstream_codec.v3.UpstreamCodec}}
  upstream_connection_options: {tcp_keepalive: {keepalive_time: 3, keepalive_interval: 1, keepalive_probes: 10}}
  cluster_type:
    name: envoy.cluster.dns
    typed_config:
      '@type': extensions.clusters.dns.v3.DnsCluster
      dns_lookup_family: V4_PREFERRED
      typed_dns_resolver_config:
        name: envoy.network.dns_resolver.cares
        typed_config: {'@type': extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig, filter_unroutable_families: true}
      dns_failure_refresh_rate: {base_interval: 1s}
  wait_for_warm_on_init: false
  transport_socket:
    name: tls
    typed_config:
      '@type': extensions.transport_sockets.tls.v3.UpstreamTlsContext
      sni: cloud.example
      common_tls_context:
        tls_params: {tls_maximum_protocol_version: TLSv1_3}
        validation_context:
          match_typed_subject_alt_names:
          - {san_type: DNS, matcher: {exact: cloud.example}}
          trusted_ca: {filename: /etc/ssl/certs/ca-certificates.crt}
- '@type': config.cluster.v3.Cluster
  name: cloud-edbccd81b2-watched
  load_assignment:
    cluster_name: cloud-edbccd81b2-watched
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: cloud.example, port_value: 443}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 5s
  typed_extension_protocol_options: as at clusters.json.resources[0].typed_extension_protocol_options
  upstream_connection_options: {tcp_keepalive: {keepalive_time: 3, keepalive_interval: 1, keepalive_probes: 10}}
  cluster_type:
    name: envoy.cluster.dns
    typed_config:
      '@type': extensions.clusters.dns.v3.DnsCluster
      dns_lookup_family: V4_PREFERRED
      typed_dns_resolver_config:
        name: envoy.network.dns_resolver.cares
        typed_config: {'@type': extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig, filter_unroutable_families: true}
      dns_failure_refresh_rate: {base_interval: 1s}
  wait_for_warm_on_init: false
  transport_socket:
    name: tls
    typed_config:
      '@type': extensions.transport_sockets.tls.v3.UpstreamTlsContext
      sni: cloud.example
      common_tls_context:
        tls_params: {tls_maximum_protocol_version: TLSv1_3}
        validation_context:
          match_typed_subject_alt_names:
          - {san_type: DNS, matcher: {exact: cloud.example}}
          trusted_ca: {filename: /etc/ssl/certs/ca-certificates.crt}
  outlier_detection:
    split_external_local_origin_errors: true
    consecutive_local_origin_failure: 3
    enforcing_consecutive_5xx: 0
    max_ejection_percent: 100
    interval: 1s
    base_ejection_time: 5s
    max_ejection_time: 15s
  common_lb_config: {healthy_panic_threshold: {value: 0}}
- '@type': config.cluster.v3.Cluster
  name: grpc-cloud-edbccd81b2
  load_assignment:
    cluster_name: grpc-cloud-edbccd81b2
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: cloud.example, port_value: 443}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 5s
  typed_extension_protocol_options:
    envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
      '@type': extensions.upstreams.http.v3.HttpProtocolOptions
      common_http_protocol_options: {idle_timeout: 4s}
      explicit_http_config: {http2_protocol_options: {connection_keepalive: {connection_idle_interval: 30.000s, timeout: 10.000s}}}
      http_filters: as at clusters.json.resources[0].typed_extension_protocol_options.envoy.extensions.upstreams.http.v3.HttpProtocolOptions.http_filters
  upstream_connection_options: {tcp_keepalive: {keepalive_time: 3, keepalive_interval: 1, keepalive_probes: 10}}
  cluster_type:
    name: envoy.cluster.dns
    typed_config:
      '@type': extensions.clusters.dns.v3.DnsCluster
      dns_lookup_family: V4_PREFERRED
      typed_dns_resolver_config:
        name: envoy.network.dns_resolver.cares
        typed_config: {'@type': extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig, filter_unroutable_families: true}
      dns_failure_refresh_rate: {base_interval: 1s}
  wait_for_warm_on_init: false
  transport_socket:
    name: tls
    typed_config:
      '@type': extensions.transport_sockets.tls.v3.UpstreamTlsContext
      sni: cloud.example
      common_tls_context:
        tls_params: {tls_maximum_protocol_version: TLSv1_3}
        validation_context:
          match_typed_subject_alt_names:
          - {san_type: DNS, matcher: {exact: cloud.example}}
          trusted_ca: {filename: /etc/ssl/certs/ca-certificates.crt}
        alpn_protocols:
        - h2
- '@type': config.cluster.v3.Cluster
  name: grpc-cloud-edbccd81b2-watched
  load_assignment:
    cluster_name: grpc-cloud-edbccd81b2-watched
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: cloud.example, port_value: 443}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 5s
  typed_extension_protocol_options: as at clusters.json.resources[2].typed_extension_protocol_options
  upstream_connection_options: {tcp_keepalive: {keepalive_time: 3, keepalive_interval: 1, keepalive_probes: 10}}
  cluster_type:
    name: envoy.cluster.dns
    typed_config:
      '@type': extensions.clusters.dns.v3.DnsCluster
      dns_lookup_family: V4_PREFERRED
      typed_dns_resolver_config:
        name: envoy.network.dns_resolver.cares
        typed_config: {'@type': extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig, filter_unroutable_families: true}
      dns_failure_refresh_rate: {base_interval: 1s}
  wait_for_warm_on_init: false
  transport_socket: as at clusters.json.resources[2].transport_socket
  outlier_detection:
    split_external_local_origin_errors: true
    consecutive_local_origin_failure: 3
    enforcing_consecutive_5xx: 0
    max_ejection_percent: 100
    interval: 1s
    base_ejection_time: 5s
    max_ejection_time: 15s
  common_lb_config: {healthy_panic_threshold: {value: 0}}
- '@type': config.cluster.v3.Cluster
  name: model-2e78b27c5c
  load_assignment:
    cluster_name: model-2e78b27c5c
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: 10.0.0.1, port_value: 8080}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 0.5s
  typed_extension_protocol_options:
    envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
      '@type': extensions.upstreams.http.v3.HttpProtocolOptions
      common_http_protocol_options: {idle_timeout: 2s, max_connection_duration: 2s}
      explicit_http_config: {http_protocol_options: {}}
      http_filters:
      - name: headers
        typed_config:
          '@type': extensions.filters.http.header_mutation.v3.HeaderMutation
          mutations:
            request_mutations:
            - {remove: tierwise-token}
            - append:
                header: {key: tierwise-token, value: '%DYNAMIC_METADATA(tierwise.access:model_token)%'}
                append_action: OVERWRITE_IF_EXISTS_OR_ADD
            response_mutations:
            - {remove: location}
            - {append: {header: {key: x-tierwise-device, value: harbour}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
            - {append: {header: {key: x-tierwise-model, value: small}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}}
      - {name: codec, typed_config: {'@type': extensions.filters.http.upstream_codec.v3.UpstreamCodec}}
- '@type': config.cluster.v3.Cluster
  name: model-2e78b27c5c-watched
  load_assignment:
    cluster_name: model-2e78b27c5c-watched
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {socket_address: {address: 10.0.0.1, port_value: 8080}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
  connect_timeout: 0.5s
  typed_extension_protocol_options: as at clusters.json.resources[4].typed_extension_protocol_options
  outlier_detection:
    split_external_local_origin_errors: true
    consecutive_local_origin_failure: 3
    enforcing_consecutive_5xx: 0
    max_ejection_percent: 100
    interval: 1s
    base_ejection_time: 5s
    max_ejection_time: 15s
  common_lb_config: {healthy_panic_threshold: {value: 0}}
- '@type': config.cluster.v3.Cluster
  name: version-1
  load_assignment:
    cluster_name: version-1
    endpoints:
    - {lb_endpoints: [{endpoint: {address: {envoy_internal_address: {server_listener_name: attempts}}}}]}
  circuit_breakers:
    thresholds:
    - {max_connections: 1000000, max_pending_requests: 1000000, max_requests: 1000000, max_retries: 1000000}
--- # routes.json
resources:
- '@type': config.route.v3.RouteConfiguration
  name: tierwise
  vhost_header: x-tierwise-stage
  virtual_hosts:
  - name: arrivals
    domains:
    - arrivals
    routes:
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ModelInfer}}
      typed_per_filter_config:
        count-late: {'@type': config.route.v3.FilterConfig, config: {}}
        history: {'@type': config.route.v3.FilterConfig, config: {}}
        rate-limit: {'@type': config.route.v3.FilterConfig, config: {}}
        refusal: {'@type': config.route.v3.FilterConfig, config: {}}
        grpc-bridge: {'@type': config.route.v3.FilterConfig, config: {}}
        grpc: {'@type': config.route.v3.FilterConfig, config: {}}
        grpc-call: {'@type': config.route.v3.FilterConfig, config: {}}
      request_headers_to_add:
      - header: {key: content-type, value: '%DYNAMIC_METADATA(tierwise:content_type)%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
      - header: {key: accept, value: '%DYNAMIC_METADATA(tierwise:content_type)%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
      - header: {key: x-tierwise-caller, value: '%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ModelReady}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ModelMetadata}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ModelConfig}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ModelStatistics}}
      typed_per_filter_config:
        count-late: {'@type': config.route.v3.FilterConfig, config: {}}
        history: {'@type': config.route.v3.FilterConfig, config: {}}
        rate-limit: {'@type': config.route.v3.FilterConfig, config: {}}
        refusal: {'@type': config.route.v3.FilterConfig, config: {}}
        grpc-bridge: {'@type': config.route.v3.FilterConfig, config: {}}
        grpc: {'@type': config.route.v3.FilterConfig, config: {}}
      direct_response:
        status: 404
        body:
          inline_string: no such method; the gateway has ModelInfer, ModelReady, ModelMetadata, ModelConfig, ModelStatistics, ServerLive, ServerReady, ServerMetadata
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ServerLive}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ServerReady}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: ':path', string_match: {exact: /inference.GRPCInferenceService/ServerMetadata}}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match: {prefix: /, grpc: {}, headers: [{name: ':path', string_match: {exact: /grpc.health.v1.Health/Check}}]}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[0].typed_per_filter_config
      request_headers_to_add: as at routes.json.resources[0].virtual_hosts[0].routes[0].request_headers_to_add
      route:
        cluster: bridged
        path_rewrite: '%DYNAMIC_METADATA(tierwise:path)%'
        retry_policy: {}
        timeout: 0s
        idle_timeout: 0s
        max_stream_duration: {grpc_timeout_header_max: 0s}
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match:
        prefix: /
        grpc: {}
        headers:
        - {name: x-tierwise-task, present_match: true}
        dynamic_metadata:
        - {filter: tierwise.grpc, path: [{key: resumed}], value: {present_match: true}, invert: true}
      typed_per_filter_config: as at routes.json.resources[0].virtual_hosts[0].routes[4].typed_per_filter_config
      direct_response:
        status: 404
        body:
          inline_string: no such method; the gateway has ModelInfer, ModelReady, ModelMetadata, ModelConfig, ModelStatistics, ServerLive, ServerReady, ServerMetadata
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match: {prefix: /, grpc: {}, headers: [{name: x-tierwise-grpc-method, present_match: false}]}
      typed_per_filter_config: {whole-body: {'@type': config.route.v3.FilterConfig, disabled: true}}
      direct_response:
        status: 404
        body:
          inline_string: no such method; the gateway has ModelInfer, ModelReady, ModelMetadata, ModelConfig, ModelStatistics, ServerLive, ServerReady, ServerMetadata
      metadata: {filter_metadata: {admission: {body_copies: 7.4}}}
    - match: {prefix: /, headers: [{name: x-tierwise-task, string_match: {exact: detect}}]}
      stat_prefix: diverted.[detect]
      request_headers_to_remove:
      - x-tierwise-arrived
      request_headers_to_add:
      - {header: {key: x-tierwise-task, value: detect}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      - {header: {key: x-tierwise-arrived, value: '%START_TIME(%s%3f)%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      - header: {key: x-tierwise-draw, value: '%REQ(x-tierwise-draw)%-ejected'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
      - header: {key: x-tierwise-draw, value: '%REQ(x-tierwise-redraw)%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
      metadata:
        filter_metadata:
          count-late: {task: '[detect]', target_ms: 1000.0}
          admission: {body_copies: 7.4}
          refusal:
            sentences:
            - the plan's cloud.maxSpendPerHour leaves harbour 2 cloud queries a second for this task
            tells_client: true
            stat_prefix: '[detect]'
          history: {is_priced: true}
      typed_per_filter_config:
        count-late: {'@type': config.route.v3.FilterConfig, config: {}}
        refusal: {'@type': config.route.v3.FilterConfig, config: {}}
        history: {'@type': config.route.v3.FilterConfig, config: {}}
      response_headers_to_add:
      - {header: {key: x-tierwise-elapsed-ms, value: '%DURATION%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      route: {timeout: 0s, idle_timeout: 0s, cluster: attempts}
    - match:
        safe_regex: {regex: '/v2/models/detect(/versions/[^/]+)?/infer/?'}
        headers:
        - {name: ':method', string_match: {exact: POST}}
      stat_prefix: '[detect]'
      request_headers_to_add:
      - {header: {key: x-tierwise-task, value: detect}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      - {header: {key: x-tierwise-arrived, value: '%START_TIME(%s%3f)%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      metadata:
        filter_metadata:
          count-late: {task: '[detect]', target_ms: 1000.0}
          admission: {body_copies: 7.4}
          refusal:
            sentences:
            - the plan's cloud.maxSpendPerHour leaves harbour 2 cloud queries a second for this task
            tells_client: true
            stat_prefix: '[detect]'
          history: {is_priced: true}
      typed_per_filter_config:
        count-late: {'@type': config.route.v3.FilterConfig, config: {}}
        refusal: {'@type': config.route.v3.FilterConfig, config: {}}
        history: {'@type': config.route.v3.FilterConfig, config: {}}
        rate-limit:
          '@type': extensions.filters.http.local_ratelimit.v3.LocalRateLimit
          stat_prefix: rate-limit
          token_bucket: {max_tokens: 25, tokens_per_fill: 50, fill_interval: 1.000s}
          filter_enabled: {default_value: {numerator: 100}}
          request_headers_to_add_when_not_enforced:
          - {header: {key: x-tierwise-draw, value: shed}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      response_headers_to_add:
      - {header: {key: x-tierwise-elapsed-ms, value: '%DURATION%'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      route:
        timeout: 0s
        idle_timeout: 0s
        weighted_clusters:
          clusters:
          - name: attempts
            weight: 800000
            request_headers_to_add:
            - {header: {key: x-tierwise-draw, value: local}, append_action: ADD_IF_ABSENT}
          - name: attempts
            weight: 200000
            request_headers_to_add:
            - {header: {key: x-tierwise-draw, value: upstream}, append_action: ADD_IF_ABSENT}
        internal_redirect_policy:
          redirect_response_codes:
          - 307
          allow_cross_scheme_redirect: true
          response_headers_to_copy:
          - x-tierwise-redraw
    - match:
        prefix: /
        headers:
        - {name: ':method', string_match: {exact: OPTIONS}}
        - {name: origin, present_match: true}
        - {name: access-control-request-method, present_match: true}
      typed_per_filter_config:
        access: {'@type': config.route.v3.FilterConfig, disabled: true}
        gateways-only: {'@type': config.route.v3.FilterConfig, disabled: true}
      direct_response:
        status: 400
        body: {inline_string: web pages of this origin may not call the gateway; add it to the plan's spec.allowedOrigins}
    - match:
        prefix: /
        headers:
        - {name: ':method', string_match: {exact: GET}, invert_match: true}
        - {name: ':method', string_match: {exact: HEAD}, invert_match: true}
      direct_response: {status: 404, body: {inline_string: no such task or route; a query is POST /v2/models/TASK/infer}}
    - match: {safe_regex: {regex: '/v2/models/detect(/versions/[^/]+)?(/ready|/config|/stats)?/?'}}
      request_headers_to_add:
      - {header: {key: x-tierwise-task, value: detect}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      - {header: {key: x-tierwise-draw, value: metadata}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      metadata:
        filter_metadata:
          refusal:
            sentences:
            - the plan's cloud.maxSpendPerHour leaves harbour 2 cloud queries a second for this task
            tells_client: true
          history: {is_priced: true}
      typed_per_filter_config:
        refusal: {'@type': config.route.v3.FilterConfig, config: {}}
        history: {'@type': config.route.v3.FilterConfig, config: {}}
      route: {timeout: 0s, idle_timeout: 0s, cluster: attempts}
    - match: {safe_regex: {regex: '/v2/?'}}
      response_headers_to_add:
      - {header: {key: content-type, value: application/json}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      direct_response:
        status: 200
        body: {inline_string: '{"name": "tierwise", "version": "v1alpha1", "extensions": ["binary_tensor_data"]}'}
    - match: {safe_regex: {regex: '/v2/health/live/?'}}
      response_headers_to_add:
      - {header: {key: content-type, value: application/json}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      direct_response: {status: 200, body: {inline_string: '{"live": true}'}}
    - match: {safe_regex: {regex: '/v2/health/ready/?'}}
      response_headers_to_add:
      - {header: {key: content-type, value: application/json}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
      direct_response: {status: 200, body: {inline_string: '{"ready": true}'}}
    - match: {prefix: /}
      direct_response: {status: 404, body: {inline_string: no such task or route; a query is POST /v2/models/TASK/infer}}
    retry_policy:
      retriable_request_headers:
      - {name: x-tierwise-draw, string_match: {exact: shed}, invert_match: true}
      retry_on: gateway-error,reset,retriable-status-codes,envoy-ratelimited
      retriable_status_codes:
      - 413
      - 414
      - 421
      - 429
      - 431
      num_retries: 1
      retry_back_off: {base_interval: 0.001s}
    include_request_attempt_count: true
    request_headers_to_add:
    - header: {key: x-tierwise-full, value: '%DYNAMIC_METADATA(tierwise:full)%'}
      append_action: OVERWRITE_IF_EXISTS_OR_ADD
    - header: {key: x-tierwise-cloud-secret, value: '%ENVIRONMENT(TIERWISE_CLOUD_SECRET)%'}
      append_action: OVERWRITE_IF_EXISTS_OR_ADD
    request_body_buffer_limit: 33554432
    response_headers_to_remove:
    - x-envoy-ratelimited
    - x-tierwise-sent
    - x-tierwise-rules
    - x-tierwise-billed
    response_headers_to_add:
    - header: {key: x-tierwise-took-ms, value: '%COMMON_DURATION(DS_RX_END:US_RX_BEG:ms)%'}
      append_action: OVERWRITE_IF_EXISTS_OR_ADD
    typed_per_filter_config:
      gateways-only:
        '@type': extensions.filters.http.rbac.v3.RBACPerRoute
        rbac:
          rules:
            action: ALLOW
            policies:
              gateways:
                permissions:
                - {any: true}
                principals:
                - {header: {name: x-tierwise-task, present_match: true}}
                - sourced_metadata: {metadata_matcher: {filter: tierwise.access, path: [{key: has_token}], value: {bool_match: true}}}
  - name: attempts
    domains:
    - attempts
    matcher:
      matcher_list:
        matchers:
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-full}
              value_match: {exact: 'yes'}
          on_match:
            action:
              name: routes
              typed_config:
                '@type': config.route.v3.RouteList
                routes:
                - match: {prefix: /}
                  response_headers_to_add:
                  - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  - {header: {key: x-tierwise-device, value: harbour}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  direct_response: {status: 429, body: {inline_string: 'over capacity: the gateway''s memory is full; send less at once'}}
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-draw}
              value_match: {exact: shed}
          on_match:
            action:
              name: routes
              typed_config:
                '@type': config.route.v3.RouteList
                routes:
                - match: {prefix: /}
                  response_headers_to_add:
                  - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  - {header: {key: x-tierwise-device, value: harbour}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  direct_response: {status: 429, body: {inline_string: 'over capacity: the plan refuses this query'}}
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
              value_match: {exact: local/1}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /}
                            route:
                              cluster: model-2e78b27c5c-watched
                              host_rewrite_literal: 10.0.0.1:8080
                              path_rewrite: /v2/models/detect/infer
                              timeout: 60.000s
                              idle_timeout: 120.000s
                            stat_prefix: local.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0, model: model-2e78b27c5c}
                                cascade: {stat_prefix: '[detect]', source: model-2e78b27c5c Margin top%205%25, share: 0.25, quantiles: []}
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              cascade: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: model [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            request_headers_to_add:
                            - header: {key: x-tierwise-confidence-of, value: Margin top%%205%%25}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
        - predicate:
            or_matcher:
              predicate:
              - single_predicate:
                  input:
                    name: header
                    typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
                  value_match: {exact: local/2}
              - single_predicate:
                  input:
                    name: header
                    typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
                  value_match: {exact: local-ejected/1}
              - single_predicate:
                  input:
                    name: header
                    typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
                  value_match: {exact: upstream-ejected/2}
              - single_predicate:
                  input:
                    name: header
                    typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
                  value_match: {exact: upstream-full/2}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /, headers: [{name: x-tierwise-holds-cap, present_match: false}]}
                            response_headers_to_add:
                            - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            direct_response:
                              status: 429
                              body:
                                inline_string: this gateway's pod is too old to hold the plan's cloud.maxSpendPerHour, so it sends nothing to the cloud
                          - match: {prefix: /, headers: [{name: content-type, string_match: {exact: application/x-protobuf}}]}
                            route:
                              cluster: grpc-cloud-edbccd81b2
                              host_rewrite_literal: cloud.example
                              path_rewrite: /inference.GRPCInferenceService/%DYNAMIC_METADATA(tierwise:method)%
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0}
                                link: {task: detect upstream, backend: cloud-edbccd81b2, tolerance_us: 15000000.0, patience_us: 60000000.0}
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: false
                                  rate: 2.0
                                  is_planned: true
                                grpc-target: {cure: 'the cloud does not answer gRPC; set the plan''s spec.cloud.grpcUrl, or call over HTTP', name: detect}
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                              grpc-target: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            request_headers_to_add:
                            - {header: {key: content-type, value: application/grpc}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: te, value: trailers}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: grpc-accept-encoding, value: identity}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                          - match: {prefix: /}
                            route:
                              cluster: cloud-edbccd81b2
                              host_rewrite_literal: cloud.example
                              path_rewrite: /a/v2/models/detect/infer
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0}
                                link: {task: detect upstream, backend: cloud-edbccd81b2, tolerance_us: 15000000.0, patience_us: 60000000.0}
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: false
                                  rate: 2.0
                                  is_planned: true
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
              value_match: {exact: upstream/1}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /, headers: [{name: x-tierwise-holds-cap, present_match: false}]}
                            response_headers_to_add:
                            - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            direct_response:
                              status: 429
                              body:
                                inline_string: this gateway's pod is too old to hold the plan's cloud.maxSpendPerHour, so it sends nothing to the cloud
                          - match: {prefix: /, headers: [{name: content-type, string_match: {exact: application/x-protobuf}}]}
                            route:
                              cluster: grpc-cloud-edbccd81b2-watched
                              host_rewrite_literal: cloud.example
                              path_rewrite: /inference.GRPCInferenceService/%DYNAMIC_METADATA(tierwise:method)%
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0}
                                link:
                                  task: detect upstream
                                  backend: cloud-edbccd81b2
                                  tolerance_us: 15000000.0
                                  patience_us: 60000000.0
                                  may_divert: true
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: false
                                  rate: 2.0
                                  is_planned: true
                                grpc-target: {cure: 'the cloud does not answer gRPC; set the plan''s spec.cloud.grpcUrl, or call over HTTP', name: detect}
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                              grpc-target: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            request_headers_to_add:
                            - {header: {key: content-type, value: application/grpc}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: te, value: trailers}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: grpc-accept-encoding, value: identity}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                          - match: {prefix: /}
                            route:
                              cluster: cloud-edbccd81b2-watched
                              host_rewrite_literal: cloud.example
                              path_rewrite: /a/v2/models/detect/infer
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0}
                                link:
                                  task: detect upstream
                                  backend: cloud-edbccd81b2
                                  tolerance_us: 15000000.0
                                  patience_us: 60000000.0
                                  may_divert: true
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: false
                                  rate: 2.0
                                  is_planned: true
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
              value_match: {exact: upstream-full/1}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /}
                            route:
                              cluster: model-2e78b27c5c-watched
                              host_rewrite_literal: 10.0.0.1:8080
                              path_rewrite: /v2/models/detect/infer
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: local.[detect]
                            metadata:
                              filter_metadata: {deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0, model: model-2e78b27c5c}}
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: model [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-turn}
              value_match: {exact: metadata/2}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /, headers: [{name: content-type, string_match: {exact: application/x-protobuf}}]}
                            route:
                              cluster: grpc-cloud-edbccd81b2
                              host_rewrite_literal: cloud.example
                              timeout: 60.000s
                              idle_timeout: 60.000s
                              path_rewrite: /inference.GRPCInferenceService/%DYNAMIC_METADATA(tierwise:method)%
                            request_headers_to_add:
                            - {header: {key: content-type, value: application/grpc}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: te, value: trailers}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: grpc-accept-encoding, value: identity}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            metadata:
                              filter_metadata:
                                grpc-target: {cure: 'the cloud does not answer gRPC; set the plan''s spec.cloud.grpcUrl, or call over HTTP', name: detect}
                            typed_per_filter_config: {grpc-target: {'@type': config.route.v3.FilterConfig, config: {}}}
                          - match: {prefix: /}
                            route:
                              cluster: cloud-edbccd81b2
                              host_rewrite_literal: cloud.example
                              regex_rewrite: {pattern: {regex: '^/v2/models/[^/]+(?:/versions/[^/]+)?(/[a-z]+)?/?$'}, substitution: /a/v2/models/detect\1}
                              timeout: 60.000s
                              idle_timeout: 60.000s
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-draw}
              value_match: {exact: escalated}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /, headers: [{name: x-tierwise-holds-cap, present_match: false}]}
                            response_headers_to_add:
                            - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            direct_response:
                              status: 429
                              body:
                                inline_string: this gateway's pod is too old to hold the plan's cloud.maxSpendPerHour, so it sends nothing to the cloud
                          - match: {prefix: /, headers: [{name: content-type, string_match: {exact: application/x-protobuf}}]}
                            route:
                              cluster: grpc-cloud-edbccd81b2-watched
                              host_rewrite_literal: cloud.example
                              path_rewrite: /inference.GRPCInferenceService/%DYNAMIC_METADATA(tierwise:method)%
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 100.0, round_trip_ms: 0}
                                link:
                                  task: detect upstream
                                  backend: cloud-edbccd81b2
                                  tolerance_us: 15000000.0
                                  patience_us: 60000000.0
                                  may_divert: true
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: true
                                  rate: 2.0
                                  is_planned: true
                                grpc-target: {cure: 'the cloud does not answer gRPC; set the plan''s spec.cloud.grpcUrl, or call over HTTP', name: detect}
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                              grpc-target: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            request_headers_to_add:
                            - {header: {key: content-type, value: application/grpc}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: te, value: trailers}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                            - {header: {key: grpc-accept-encoding, value: identity}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                          - match: {prefix: /}
                            route:
                              cluster: cloud-edbccd81b2-watched
                              host_rewrite_literal: cloud.example
                              path_rewrite: /a/v2/models/detect/infer
                              timeout: 60.000s
                              idle_timeout: 60.000s
                            stat_prefix: cloud.[detect]
                            metadata:
                              filter_metadata:
                                deadline: {target_ms: 1000.0, reserve_ms: 100.0, round_trip_ms: 0}
                                link:
                                  task: detect upstream
                                  backend: cloud-edbccd81b2
                                  tolerance_us: 15000000.0
                                  patience_us: 60000000.0
                                  may_divert: true
                                cloud:
                                  stat_prefix: '[detect]'
                                  price: 0.0015
                                  timeout_ms: 60000
                                  is_escalation: true
                                  rate: 2.0
                                  is_planned: true
                            typed_per_filter_config:
                              deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                              answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                              link: {'@type': config.route.v3.FilterConfig, config: {}}
                              cloud: {'@type': config.route.v3.FilterConfig, config: {}}
                            response_headers_to_add:
                            - header:
                                key: x-tierwise-meter
                                value: cloud [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                            - header: {key: x-tierwise-sent, value: 'cloud:%COMMON_DURATION(DS_RX_BEG:US_TX_BEG:ms)%'}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
              on_no_match:
                action:
                  name: routes
                  typed_config:
                    '@type': config.route.v3.RouteList
                    routes:
                    - match: {prefix: /}
                      direct_response: {status: 307, body: {inline_string: the task is no longer a cascade}}
        - predicate:
            single_predicate:
              input:
                name: header
                typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-draw}
              value_match: {exact: metadata}
          on_match:
            matcher:
              matcher_tree:
                input:
                  name: header
                  typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
                exact_match_map:
                  map:
                    detect:
                      action:
                        name: routes
                        typed_config:
                          '@type': config.route.v3.RouteList
                          routes:
                          - match: {prefix: /}
                            route:
                              cluster: model-2e78b27c5c
                              host_rewrite_literal: 10.0.0.1:8080
                              regex_rewrite: {pattern: {regex: '^/v2/models/[^/]+(?:/versions/[^/]+)?(/[a-z]+)?/?$'}, substitution: /v2/models/detect\1}
                              timeout: 60.000s
                              idle_timeout: 60.000s
              on_no_match:
                action:
                  name: routes
                  typed_config:
                    '@type': config.route.v3.RouteList
                    routes:
                    - match: {prefix: /}
                      direct_response: {status: 503, body: {inline_string: no model serves this task now}}
      on_no_match:
        matcher:
          matcher_tree:
            input:
              name: header
              typed_config: {'@type': type.matcher.v3.HttpRequestHeaderMatchInput, header_name: x-tierwise-task}
            exact_match_map:
              map:
                detect:
                  action:
                    name: routes
                    typed_config:
                      '@type': config.route.v3.RouteList
                      routes:
                      - match: {prefix: /}
                        route:
                          cluster: model-2e78b27c5c
                          host_rewrite_literal: 10.0.0.1:8080
                          path_rewrite: /v2/models/detect/infer
                          timeout: 60.000s
                          idle_timeout: 60.000s
                        stat_prefix: local.[detect]
                        metadata: {filter_metadata: {deadline: {target_ms: 1000.0, reserve_ms: 0, round_trip_ms: 0}}}
                        typed_per_filter_config:
                          deadline: {'@type': config.route.v3.FilterConfig, config: {}}
                          answer: {'@type': config.route.v3.FilterConfig, disabled: true}
                        response_headers_to_add:
                        - header:
                            key: x-tierwise-meter
                            value: model [detect] %REQ(content-length)% %START_TIME(%s%3f)% %COMMON_DURATION(US_CX_BEG:US_CX_END:ms)% %RESPONSE_FLAGS%
                          append_action: OVERWRITE_IF_EXISTS_OR_ADD
          on_no_match:
            action:
              name: routes
              typed_config:
                '@type': config.route.v3.RouteList
                routes:
                - match: {path: /ready}
                  direct_response: {status: 200, body: {inline_string: ready}}
                  typed_per_filter_config: {lifetime-check: {'@type': config.route.v3.FilterConfig, config: {}}}
                - match: {path: /version/1}
                  direct_response: {status: 200, body: {inline_string: '1'}}
                  response_headers_to_add:
                  - header: {key: x-tierwise-credentials, value: '%DYNAMIC_METADATA(tierwise.access:version)%'}
                    append_action: OVERWRITE_IF_EXISTS_OR_ADD
                  typed_per_filter_config: {lifetime-check: {'@type': config.route.v3.FilterConfig, config: {}}}
                - match: {prefix: /lifetime}
                  direct_response: {status: 200, body: {inline_string: done}}
                  typed_per_filter_config: {lifetime-check: {'@type': config.route.v3.FilterConfig, config: {}}}
                - match: {prefix: /version/}
                  direct_response: {status: 503, body: {inline_string: the routes have just changed}}
                - match: {prefix: /}
                  response_headers_to_add:
                  - {header: {key: retry-after, value: '1'}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  - {header: {key: x-tierwise-device, value: harbour}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                  direct_response: {status: 429, body: {inline_string: 'over capacity: the plan refuses this query'}}
    request_headers_to_remove:
    - x-tierwise-stage
    - x-tierwise-full
    - x-tierwise-cloud-secret
    - x-tierwise-access-log
    - x-tierwise-grpc-method
    - x-tierwise-content-type
    - x-tierwise-caller
    - x-tierwise-redraw
    - x-tierwise-holds-cap
    - x-envoy-attempt-count
    - x-envoy-original-url
    request_body_buffer_limit: 268435456
  - name: status
    domains:
    - status
    routes:
    - match: {path: /ready, headers: [{name: ':method', string_match: {exact: GET}}]}
      route: {cluster: attempts}
    - match: {path: /version, headers: [{name: ':method', string_match: {exact: GET}}]}
      route: {cluster: version-1, prefix_rewrite: /version/1}
    - match: {path: /stats/prometheus, headers: [{name: ':method', string_match: {exact: GET}}]}
      route: {cluster: admin}
    - match: {path: /reach/model-2e78b27c5c, headers: [{name: ':method', string_match: {exact: GET}}]}
      route: {cluster: model-2e78b27c5c, host_rewrite_literal: '10.0.0.1:8080', prefix_rewrite: /v2/health/live}
      response_headers_to_add:
      - header: {key: x-tierwise-outcome, value: '%RESPONSE_CODE_DETAILS%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
    - match:
        safe_regex: {regex: '/metadata/model-2e78b27c5c/[\w-][\w.-]*'}
        headers:
        - {name: ':method', string_match: {exact: GET}}
      route:
        cluster: model-2e78b27c5c
        host_rewrite_literal: 10.0.0.1:8080
        regex_rewrite: {pattern: {regex: '^/metadata/[^/]+'}, substitution: /v2/models}
      response_headers_to_add:
      - header: {key: x-tierwise-outcome, value: '%RESPONSE_CODE_DETAILS%'}
        append_action: OVERWRITE_IF_EXISTS_OR_ADD
    - match: {prefix: /}
      direct_response:
        status: 404
        body: {inline_string: 'this port serves /ready, /version, /reach/BACKEND, /metadata/BACKEND/NAME and /stats/prometheus'}
