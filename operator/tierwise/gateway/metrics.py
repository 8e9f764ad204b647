"""How demand and lateness are read from the series that gateways export."""

import re
from collections import Counter
from collections.abc import Mapping

from tierwise.gateway import series
from tierwise.gateway.promql import duration, labelled, of_counter, selector

SENT, RETRIED = series.ARRIVALS.values()
ANSWERS, LATE = series.ANSWERS.values()
CLOUD_QUERIES = "envoy_http_attempts_lua_cloud_queries"
CLOUD_COST_MILLIONTHS = "envoy_http_attempts_lua_cloud_cost_millionths"
RULE_REFUSALS = "envoy_http_arrivals_lua_rule_refusals"
POD_LABEL = "tierwise_pod"

_STEPS_IN_A_WINDOW = 8
_SAMPLE = re.compile(r'^(\w+){.*\btierwise_task="([^"]*?)~?".*} (\d+)$', re.MULTILINE)


def demand_query(
    namespace: str, plan: str, window_seconds: float, match_labels: Mapping[str, str] | None = None
) -> str:
    """PromQL for the queries a second that reach a plan's clients, with the labels `node` and `task`."""
    clients = _clients(namespace, plan, match_labels)
    # A retry is counted just before it is sent, so an idle task could dip below zero.
    return _sum(f"clamp_min({_per_second(clients, window_seconds, SENT, less=RETRIED)},0)", "node", "task")


def late_query(namespace: str, plan: str, window_seconds: float, match_labels: Mapping[str, str] | None = None) -> str:
    """PromQL for the answers a second at a plan's clients, with the labels `kind` and `subject`.

    The kinds `total` and `late` have a task as their subject, if it has a latency target. The kind `scraped` has a
    series for each client that the store knows of, whether or not that client has answered anything.
    """
    clients = _clients(namespace, plan, match_labels)
    arrivals = f"rate({SENT}{clients}[{duration(window_seconds)}])"
    kinds = {
        "total": ("task", _per_second(clients, window_seconds, ANSWERS)),
        "late": ("task", _per_second(clients, window_seconds, LATE)),
        "scraped": ("node", f"0*{arrivals}"),
    }
    return " or ".join(
        labelled(f"sum by(subject)({_copied(rates, label, 'subject')})", "kind", kind)
        for kind, (label, rates) in kinds.items()
    )


def count_arrivals(scrape: str) -> dict[str, int]:
    """Each task's arrivals since the gateway started, from the text of its `/stats/prometheus`."""
    retried = count_by_task(scrape, RETRIED)
    return {task: sent - retried[task] for task, sent in count_by_task(scrape, SENT).items()}


def count_answers(scrape: str) -> dict[str, int]:
    """Likewise the answers, of any status, for each task that has a latency target."""
    return count_by_task(scrape, ANSWERS)


def count_late(scrape: str) -> dict[str, int]:
    """Those of `count_answers` that were late, refused or failed."""
    return count_by_task(scrape, LATE)


def _clients(namespace: str, plan: str, match_labels: Mapping[str, str] | None) -> str:
    # With `_total` added, the counter of answers by status has the same name as SENT.
    own = {"tierwise_namespace": namespace, "tierwise_plan": plan, "tierwise_tier": "client", "tierwise_status": ""}
    return selector(own, match_labels or {})


def _per_second(selection: str, window: float, metric: str, less: str | None = None) -> str:
    """The rate of a counter, less that of another, by node and task. It is the larger of two estimates.

    `rate` divides by the whole window, so it is too low if samples arrive late, have stopped or have just begun. The
    first estimate is therefore one pod's rise divided by the time between the same samples, which a subquery of their
    timestamps gives. The second is the sum of `rate` over a node's pods, for the time in which two share its traffic.
    It counts a pod once, however many jobs scrape it, and leaves out a gateway whose last scrape failed.
    """

    def rate(span: str) -> str:
        return "-".join(of_counter("rate", name, selection + span) for name in (metric, less) if name)

    step = window / _STEPS_IN_A_WINDOW
    steps, task = f"[{duration(window + step)}:{duration(step)}]", "tierwise_node,tierwise_task"
    times = of_counter("timestamp", metric, selection)
    one_pod = f"({rate(steps)})/(rate({times}{steps})>0)"
    all_pods = f"sum by({task})(max by({task},{POD_LABEL})({rate(f'[{duration(window)}]')})) and on({task}){times}"
    return f"max by({task})({labelled(one_pod, 'estimate', 'one_pod')} or ({all_pods}))"


def _sum(rates: str, *labels: str) -> str:
    for label in labels:
        rates = _copied(rates, label, label)
    return f"sum by({','.join(labels)})({rates})"


def _copied(expression: str, label: str, to: str) -> str:
    """Copies the label `tierwise_LABEL`, without the `~` that protects the final dot of a task's name."""
    return f'label_replace({expression},"{to}","$1","tierwise_{label}","(.*?)~?")'


def count_by_task(scrape: str, metric: str) -> Counter[str]:
    return Counter({task: int(value) for name, task, value in _SAMPLE.findall(scrape) if name == metric})
