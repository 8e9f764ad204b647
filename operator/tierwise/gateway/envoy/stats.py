"""Which of Envoy's statistics are exported, and with which labels."""

from tierwise.gateway.envoy.xds import Json, extension

_BY_STATUS_AND_TIME = r"upstream_rq_(\d\d\d|time)"
_EXPORTED = (
    rf"vhost\.arrivals\.route\.\[.*\]\.(upstream_rq_total|upstream_rq_retry|{_BY_STATUS_AND_TIME})",
    rf"vhost\.arrivals\.route\.diverted\.\[.*\]\.{_BY_STATUS_AND_TIME}",
    r"vhost\.attempts\.route\.\w+\.\[.*\]\.upstream_rq_(total|timeout|\d\d\d)",
    r"cluster_manager\.cds\.update_(rejected|failure)",
    r"http\.arrivals\.rds\.tierwise\.update_(rejected|failure)",
    r"http\.arrivals\.downstream_(cx_active|rq_active|rq_too_large)",
    r"http\.arrivals\.lua\.\[.*\]\.(late_)?answers",
    r"http\.arrivals\.lua\.\[.*\]\.rule_refusals",
    # The cap keeps its state in gauges, and Envoy stores only the statistics that it exports.
    r"http\.attempts\.lua\.\[.*\]\.cloud_\w+",
    r"http\.attempts\.lua\.other_node_answers",
    r"http\.attempts\.lua\.(\[.*\]\.meter|link)_\w+",
    r"http\.attempts\.lua\.standby\.[\w-]+\.link_\w+",
    r"http\.attempts\.lua\.\[.*\]\.cascade_[\w.]+",
    r"server\.(live|uptime|memory_allocated)",
)
# The first group leaves the name, and the second becomes the label's value.
_LABELS = {
    "tierwise_task": r"^(?:vhost|http)\.[^\[]*\.(\[(.*)\]\.)",
    "tierwise_target": r"^vhost\.attempts\.route\.((\w+)\.)",
    "tierwise_backend": r"^http\.attempts\.lua\.standby\.(([\w-]+)\.)",
    "tierwise_bin": r"^http\..*\.cascade_confidences(\.(\d+))$",
    "tierwise_path": r"^vhost\.arrivals\.route\.((diverted)\.)",
    "tierwise_status": r"^vhost\..*\.upstream_rq(_(\d\d\d))$",
}
_LATENCY_BUCKETS_MS = (5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15000)


def route_prefix(task: str, *qualifiers: str) -> str:
    # Envoy splits names at dots, hence the brackets. It also trims a label's final dot, unless something follows it.
    return ".".join([*qualifiers, f"[{task}~]" if task.endswith(".") else f"[{task}]"])


def compressor() -> Json:
    """A filter that compresses a scrape with gzip if the scraper accepts that, as Prometheus does."""
    gzip = extension(
        "gzip",
        "compression.gzip.compressor.v3.Gzip",
        compression_level="BEST_COMPRESSION",
        memory_level=8,
        window_bits=15,
    )
    # The last is Prometheus's binary format. Short answers, such as those to probes, stay as they are.
    types = ["text/plain", "application/openmetrics-text", "application/vnd.google.protobuf"]
    answers = {"common_config": {"content_type": types, "min_content_length": 256}}
    return extension(
        "gzip", "filters.http.compressor.v3.Compressor", compressor_library=gzip, response_direction_config=answers
    )


def stats_config(namespace: str, plan: str, node: str, tier: str) -> Json:
    fixed = {"tierwise_namespace": namespace, "tierwise_plan": plan, "tierwise_node": node, "tierwise_tier": tier}
    return {
        "use_all_default_tags": False,
        "stats_tags": [
            *({"tag_name": name, "fixed_value": value} for name, value in fixed.items()),
            *({"tag_name": name, "regex": regex} for name, regex in _LABELS.items()),
        ],
        "stats_matcher": {"inclusion_list": {"patterns": [{"safe_regex": {"regex": regex}} for regex in _EXPORTED]}},
        "histogram_bucket_settings": [{"match": {"prefix": "vhost."}, "buckets": _LATENCY_BUCKETS_MS}],
    }
