# Prometheus alert rules. docs/monitoring.md says what to do about each.
# The operator's series are aggregated by plan, so that an alert outlives a change of leader.
groups:
  - name: tierwise-plans
    rules:
      - alert: TierwiseOperatorDown
        expr: absent(tierwise_leader == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No Tierwise operator is leading.
          description: Gateways keep their last routes, but nothing follows demand or failures.
      - alert: TierwisePlanNotReady
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="Ready"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plan_namespace }}/{{ $labels.plan }} is not serving its planned routes."
          description: "See: tierwise status -n {{ $labels.plan_namespace }} {{ $labels.plan }}"
      - alert: TierwisePlanStalled
        expr: max by (plan_namespace, plan) (tierwise_plan_condition{type="Stalled"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plan_namespace }}/{{ $labels.plan }} cannot go on without a change."
          description: The message of its Stalled condition names the cause.
      - alert: TierwisePlanDegraded
        expr: |-
          max by (plan_namespace, plan, type) (
            tierwise_plan_condition{type=~"Planned|ResourcesValid|DemandMeasured|NodesAvailable|ModelsHealthy"}
          ) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.type }} is not True for {{ $labels.plan_namespace }}/{{ $labels.plan }}."
          description: The condition's message names the devices and the cause.
      - alert: TierwiseLinkDown
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="LinksUp"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plan_namespace }}/{{ $labels.plan }} goes round a link that is down."
          description: The message of its LinksUp condition names both ends of the link.
      - alert: TierwisePlanOutdated
        expr: |-
          time() - max by (plan_namespace, plan) (tierwise_plan_last_planned_timestamp_seconds)
            > 3 * max by (plan_namespace, plan) (tierwise_plan_interval_seconds) + 60
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plan_namespace }}/{{ $labels.plan }} has missed three rounds of planning."
          description: It was last planned {{ $value | humanizeDuration }} ago.
      - alert: TierwiseReconcileErrors
        expr: sum by (plan_namespace, plan) (increase(tierwise_reconcile_errors_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The operator keeps failing on {{ $labels.plan_namespace }}/{{ $labels.plan }}."
          description: Its log holds the errors.
      - alert: TierwiseFiguresInaccurate
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="FiguresAccurate"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "What {{ $labels.plan_namespace }}/{{ $labels.plan }} measures is far from what is declared."
          description: The message of its FiguresAccurate condition names each figure and the value to write.
      - alert: TierwiseModelMemoryLow
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="MemorySufficient"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A model server of {{ $labels.plan_namespace }}/{{ $labels.plan }} is near its memory limit."
          description: The message of its MemorySufficient condition names the model and the memory to give it.
      - alert: TierwiseConfidenceShifted
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="ConfidenceAsProfiled"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The expected accuracy of {{ $labels.plan_namespace }}/{{ $labels.plan }} no longer holds."
          description: A cascade's confidences differ from the profiled ones. Its ConfidenceAsProfiled condition says where.
      - alert: TierwiseNotSecured
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_condition{type="Secured"}) == 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The security settings of {{ $labels.plan_namespace }}/{{ $labels.plan }} are not in force."
          description: The message of its Secured condition names the Secret or the devices.
      - alert: TierwiseRulesNotEnforced
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_unenforced_gateways) > 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Gateways of {{ $labels.plan_namespace }}/{{ $labels.plan }} do not enforce its rules."
          description: "They number {{ $value }}, and the message of its RulesEnforced condition names them."
      - alert: TierwiseFloorsUnmet
        expr: |-
          max by (plan_namespace, plan) (tierwise_plan_unmet_floors) > 0
          and on (plan_namespace, plan) tierwise_plan_applying == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plan_namespace }}/{{ $labels.plan }} does not reach a task's minAccuracy."
          description: The message of its FloorsMet condition names the site, the task and the budget that would mend it.
      # cert-manager renews a certificate when a third of its life is left, so one that is being renewed never fires.
      - alert: TierwiseCertificateExpiring
        expr: |-
          min by (plan_namespace, plan) (tierwise_plan_certificate_expiry_timestamp_seconds) - time()
            < clamp_max(min by (plan_namespace, plan) (tierwise_plan_certificate_lifetime_seconds) / 4, 14 * 86400)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A certificate of {{ $labels.plan_namespace }}/{{ $labels.plan }} is about to expire, or has."
          description: "Time left: {{ $value | humanizeDuration }}. Without it, clients cannot reach their edges."
  # OpenTelemetry adds `_total` to a counter's name. Those series are used for each pod that has none without it.
  - name: tierwise-gateways
    rules:
      - alert: TierwiseQueriesFailing
        expr: |-
          sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_vhost_arrivals_route_upstream_rq{tierwise_tier="client", tierwise_status=~"5.."}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_vhost_arrivals_route_upstream_rq_total{tierwise_tier="client", tierwise_status=~"5.."}[5m])
          ) / sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_vhost_arrivals_route_upstream_rq{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_vhost_arrivals_route_upstream_rq_total{tierwise_tier="client", tierwise_status!=""}[5m])
          ) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Apps of {{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} get errors."
          description: "{{ $value | humanizePercentage }} of their queries fail on every target."
      - alert: TierwiseQueriesShed
        expr: |-
          sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_vhost_arrivals_route_upstream_rq{tierwise_tier="client", tierwise_status="429"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_vhost_arrivals_route_upstream_rq_total{tierwise_tier="client", tierwise_status="429"}[5m])
          ) / sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_vhost_arrivals_route_upstream_rq{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_vhost_arrivals_route_upstream_rq_total{tierwise_tier="client", tierwise_status!=""}[5m])
          ) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} refuses queries."
          description: "{{ $value | humanizePercentage }} get 429. The plan's status names the budget that is short."
      # The next round plans for a lost edge, so a stand-by should have queries only for a short while.
      - alert: TierwiseQueriesOnStandby
        expr: |-
          sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_http_attempts_lua_standby_link_transfers{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_http_attempts_lua_standby_link_transfers_total{tierwise_tier="client"}[5m])
          ) / sum by (tierwise_namespace, tierwise_plan) (
            rate(envoy_vhost_arrivals_route_upstream_rq{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_vhost_arrivals_route_upstream_rq_total{tierwise_tier="client", tierwise_status!=""}[5m])
          ) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Clients of {{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} keep turning to stand-bys."
          description: "{{ $value | humanizePercentage }} of their queries go to an edge or a cloud that is not the planned one."
      # The operator's figure includes the devices that are not scraped.
      - alert: TierwiseQueriesLate
        expr: |-
          sum by (tierwise_namespace, tierwise_plan, tierwise_task) (
            rate(envoy_http_arrivals_lua_late_answers{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_http_arrivals_lua_late_answers_total{tierwise_tier="client"}[5m])
          ) / sum by (tierwise_namespace, tierwise_plan, tierwise_task) (
            rate(envoy_http_arrivals_lua_answers{tierwise_tier="client"}[5m])
            or on (tierwise_namespace, tierwise_node, tierwise_pod)
            rate(envoy_http_arrivals_lua_answers_total{tierwise_tier="client"}[5m])
          ) > 0.01
          or max by (tierwise_namespace, tierwise_plan, tierwise_task) (
            label_join(label_join(label_join(
              tierwise_plan_late_fraction,
            "tierwise_namespace", "", "plan_namespace"), "tierwise_plan", "", "plan"), "tierwise_task", "", "task")
          ) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.tierwise_task }} of {{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} misses its
            latency target.
          description: "{{ $value | humanizePercentage }} of its queries are answered late, are refused or fail."
      # The hour is compared with its own highest cap, so that lowering the cap does not fire this.
      - alert: TierwiseSpendOverCap
        expr: |-
          sum by (tierwise_namespace, tierwise_plan) (max without (job, instance) (
            increase(envoy_http_attempts_lua_cloud_cost_millionths[1h])
            or increase(envoy_http_attempts_lua_cloud_cost_millionths_total[1h])
          )) / 1e6 > 1.1 * max by (tierwise_namespace, tierwise_plan) (
            label_join(label_join(
              max_over_time(tierwise_plan_max_spend_per_hour[1h]),
            "tierwise_namespace", "", "plan_namespace"), "tierwise_plan", "", "plan")
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} spends more than its cloud.maxSpendPerHour."
          description: "The cloud's queries of the last hour cost {{ $value | humanize }}."
      # The cap also turns away about a tenth of the queries that arrive at just its rate, which is no fault.
      - alert: TierwiseCloudCapReached
        expr: |-
          sum by (tierwise_namespace, tierwise_plan) (max without (job, instance) (
            rate(envoy_http_attempts_lua_cloud_capped[15m])
            or rate(envoy_http_attempts_lua_cloud_capped_total[15m])
          )) > 0.5 * sum by (tierwise_namespace, tierwise_plan) (max without (job, instance) (
            rate(envoy_http_attempts_lua_cloud_queries[15m])
            or rate(envoy_http_attempts_lua_cloud_queries_total[15m])
          ))
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "cloud.maxSpendPerHour keeps many queries of {{ $labels.tierwise_namespace }}/{{ $labels.tierwise_plan }} from the cloud."
          description: Over a third of those that the gateways would send there go to other targets, or are refused.
      - alert: TierwiseGatewayRejectsConfig
        expr: |-
          sum by (tierwise_namespace, tierwise_plan, tierwise_node) (
            increase(envoy_cluster_manager_cds_update_rejected[15m]) > 0
            or increase(envoy_cluster_manager_cds_update_rejected_total[15m]) > 0
            or increase(envoy_cluster_manager_cds_update_failure[15m]) > 0
            or increase(envoy_cluster_manager_cds_update_failure_total[15m]) > 0
            or increase(envoy_http_arrivals_rds_tierwise_update_rejected[15m]) > 0
            or increase(envoy_http_arrivals_rds_tierwise_update_rejected_total[15m]) > 0
            or increase(envoy_http_arrivals_rds_tierwise_update_failure[15m]) > 0
            or increase(envoy_http_arrivals_rds_tierwise_update_failure_total[15m]) > 0
          )
        labels: {severity: warning}
        annotations:
          summary: "The gateway on {{ $labels.tierwise_node }} rejected its configuration."
          description: It keeps its previous routes. Its log says why; check the Envoy version of gatewayImage.
      # A gateway behind NAT cannot be scraped, which is no fault while its own counts give its demand.
      - alert: TierwiseGatewayNotScraped
        expr: |-
          max by (namespace, node) (up{job="tierwise-gateway"}) == 0
          unless on (namespace) label_join(
            min by (plan_namespace) (tierwise_plan_condition{type="DemandMeasured"}) == 1,
            "namespace", "", "plan_namespace"
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot reach the gateway of {{ $labels.namespace }} on {{ $labels.node }}."
          description: Unless that device reports its own counts, the planner keeps its last measured rates.
