"""Tierwise's queries, alerts and dashboard on real Prometheus, with samples that took the usual ways into it.

The samples are pushed to its OTLP receiver with times in the past, so no test waits for a scrape. That receiver adds
`_total` to a counter's name, as the OpenTelemetry Collector does, and leaves a gauge's name as a scrape would.
"""

import json
import re
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from string import Template

import pytest
import requests
import yaml

from tests.measurement.rounds import site
from tests.packaging.tools import CHART, tool
from tierwise.api import Prometheus
from tierwise.demand.prometheus import read_history, read_rates, read_series
from tierwise.gateway import demand_query, late_query, series
from tierwise.local.process import HOST, free_port
from tierwise.measurement import gateway_query, samples_from_series, server_query

pytestmark = pytest.mark.cluster

WINDOW, INTERVAL = 120, 15
BY_STATUS = "envoy_vhost_arrivals_route_upstream_rq"
RATES = {"sent": 110, "retried": 10, "answers": 100, "late_answers": 20, "queries": 100, "query_bytes": 5000}
RATES |= {"answer_bytes": 100}
NAMES = series.ARRIVALS | series.ANSWERS | series.SIZES
GROUPS = yaml.safe_load((CHART / "files/alerts.yaml").read_text())["groups"]
ALERTS = {rule["alert"]: rule["expr"] for group in GROUPS for rule in group["rules"]}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("prometheus"), f"{HOST}:{free_port()}"
    Path(folder, "prometheus.yml").write_text("storage: {tsdb: {out_of_order_time_window: 1h}}")
    command = [tool("prometheus"), f"--web.listen-address={address}", "--web.enable-otlp-receiver"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            deadline, ready = time.monotonic() + 120, False
            while not ready:
                assert time.monotonic() < deadline, "Prometheus did not start"
                time.sleep(0.1)
                with suppress(requests.ConnectionError):
                    ready = requests.get(f"http://{address}/-/ready", timeout=60).ok
            yield f"http://{address}"
        finally:
            process.terminate()


class Store:
    """The series of one test, which has a namespace of its own."""

    def __init__(self, url, namespace):
        self.url, self.namespace, self.now = url, namespace, time.time()

    def push(self, node="cam", first=900, last=0, gap=(0, 0), restart=None, otel=False, scale=1, **labels):
        """One pod and a server, scraped from `first` until `last` seconds ago. 100 queries a second arrive."""
        ages = [age for age in range(first, last - 1, -INTERVAL) if not gap[1] < age < gap[0]]
        uptimes = {age: restart - age if restart and age < restart else first + INTERVAL - age for age in ages}
        own = {"namespace": self.namespace, "plan": "street", "tier": "client", "node": node, "pod": node}
        gateway = {f"tierwise_{name}": value for name, value in own.items()} | labels
        task = gateway | {"tierwise_task": "a"}
        server = {"namespace": self.namespace, "node": node, "pod": "server", "model": "m"} | labels

        def metric(name, labels, rate, counter=otel):
            attributes = _attributes(labels)
            points = [
                {"attributes": attributes, "timeUnixNano": str(int((self.now - age) * 1e9)), "asDouble": rate * uptime}
                for age, uptime in uptimes.items()
            ]
            data = {"dataPoints": points, "aggregationTemporality": 2, "isMonotonic": True}
            return {"name": name} | ({"sum": data} if counter else {"gauge": {"dataPoints": points}})

        metrics = [
            *(metric(NAMES[name], task, rate * scale) for name, rate in RATES.items()),
            *(metric(BY_STATUS, task | {"tierwise_status": s}, n) for s, n in (("200", 80), ("429", 15), ("503", 5))),
            metric(series.LINK["sent_bytes"], gateway, 5000 * scale),
            metric(series.UPTIME["uptime"], gateway, 1, counter=False),
            metric(series.RUNS["runs"], server, 50 * scale, counter=False),
        ]
        self._send(metrics)

    def gauge(self, name, value, **labels):
        point = {"attributes": _attributes(labels), "timeUnixNano": str(int(self.now * 1e9)), "asDouble": value}
        self._send([{"name": name, "gauge": {"dataPoints": [point]}}])

    def _send(self, metrics):
        body = {"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}
        requests.post(f"{self.url}/api/v1/otlp/v1/metrics", json=body, timeout=60).raise_for_status()

    def demand(self, labels=None):
        reading = read_rates(Prometheus(), self.url, demand_query(self.namespace, "street", WINDOW, labels), {}, 60)
        assert not reading.warnings and not reading.rejected
        return {node: rates["a"] for node, rates in reading.rates.items()}

    def answers(self, labels=None):
        query = late_query(self.namespace, "street", WINDOW, labels)
        return {(found["kind"], found["subject"]): value for found, value in read_series(self.url, query, {}, 60)}

    def samples(self, labels=None):
        fleet = site()
        metadata = fleet.plan.metadata.model_copy(update={"namespace": self.namespace, "name": "street"})
        spec = fleet.plan.spec.model_copy(update={"prometheus": Prometheus(match_labels=labels)})
        fleet = replace(fleet, plan=fleet.plan.model_copy(update={"metadata": metadata, "spec": spec}))
        answers = [read_series(self.url, query(fleet), {}, 60) for query in (gateway_query, server_query)]
        return samples_from_series(*answers, WINDOW).devices

    def shows_the_truth(self, labels=None):
        assert self.demand(labels) == {"cam": near(100)}
        assert self.answers(labels) == {("total", "a"): near(100), ("late", "a"): near(20), ("scraped", "cam"): 0}
        camera = self.samples(labels)["cam"]
        counts = camera.tasks["a"]["queries"], camera.link["sent_bytes"] / 50, camera.models["m"]["runs"] * 2
        assert counts == (near(100 * WINDOW, 0.1),) * 3


def _attributes(labels):
    return [{"key": key, "value": {"stringValue": value}} for key, value in labels.items()]


def near(value, tolerance=0.02):
    return pytest.approx(value, rel=tolerance)


@pytest.fixture
def store(url, request):
    return Store(url, re.sub(r"\W", "-", request.node.name))


@pytest.mark.parametrize("otel", [False, True])
@pytest.mark.parametrize("delay", [0, 30, 60, 90])
def test_late_samples_give_the_true_rates(store, delay, otel):
    store.push(last=delay, otel=otel)
    store.shows_the_truth()


def test_a_late_device_weighs_as_much_as_a_prompt_one(store):
    store.push()
    store.push("far", last=90)
    assert store.demand() == {"cam": near(100), "far": near(100)}
    assert store.answers()["total", "a"] == near(200)


def test_the_end_of_an_outage_gives_the_true_rates(store):
    store.push(gap=(600, 45))
    assert store.demand() == {"cam": near(100, 0.05)}
    assert store.samples()["cam"].tasks["a"]["queries"] == near(100 * WINDOW, 0.1)


def test_a_restart_costs_no_more_than_the_queries_since_the_last_scrape(store):
    store.push(last=30, restart=74)
    assert store.demand() == {"cam": near(100, 0.05)}


def test_a_pod_that_takes_over_neither_halves_nor_doubles_late_demand(store):
    store.push(last=75)
    store.push(first=75, last=30, tierwise_pod="new")
    assert store.demand() == {"cam": near(100, 0.05)}


def test_a_device_whose_scrapes_stop_keeps_its_rate_until_it_has_none(store):
    store.push(last=300)
    start, end = (datetime.fromtimestamp(store.now - age, UTC) for age in (400, 0))
    history = read_history(Prometheus(), store.url, demand_query(store.namespace, "street", WINDOW), {}, start, end, 5)
    assert [reading.rates["cam"]["a"] for reading in history.values()] == [near(100)] * len(history)
    assert 300 - WINDOW - INTERVAL <= store.now - max(history) <= 300 - 90
    assert (store.demand(), store.answers(), store.samples()) == ({}, {}, {})


@pytest.mark.parametrize("second_way", [{}, {"job": "collector"}])
def test_a_gateway_that_is_stored_under_both_names_counts_once(store, second_way):
    store.push()
    store.push(otel=True, **second_way)
    store.shows_the_truth()


def test_a_label_tells_two_clusters_apart(store):
    name = 'shop "12"} or vector(1) #\\'
    store.push(cluster=name)
    store.push(cluster="other", tierwise_pod="other", pod="other", scale=3)
    store.shows_the_truth({"cluster": name})
    assert store.demand({"k8s.cluster.name": name}) == {}


def test_a_query_that_is_too_long_for_a_url_is_answered(store):
    labels = {f"label_{number}": "x" * 256 for number in range(8)}
    store.push(**labels)
    store.shows_the_truth(labels)


@pytest.mark.parametrize("ways", [[False], [True], [False, True]])
def test_the_alerts_and_the_dashboard_count_once_under_either_name(store, ways):
    for otel in ways:
        store.push(otel=otel, job=f"way-{otel}")

    def values(query):
        found = read_series(store.url, query, {}, 60)
        return [value for labels, value in found if labels.get("tierwise_namespace") in (None, store.namespace)]

    for alert, share in (("Failing", 0.05), ("Shed", 0.15), ("Late", 0.2)):
        assert values(ALERTS[f"TierwiseQueries{alert}"]) == [near(share)]

    variables = {"namespace": store.namespace, "plan": "street", "__rate_interval": "2m", "__range": "3h"}
    panels = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
    queries = [Template(target["expr"]).substitute(variables) for each in panels for target in each.get("targets", [])]
    totals = [sum(found) for query in queries if "envoy_" in query and (found := values(query))]
    assert totals == [near(value) for value in (100, 100, 0.2, 10, 100, 5000)]
    for query in (*ALERTS.values(), *queries):
        counters = set(re.findall(r"\benvoy_\w+(?<!_total)(?<!_bucket)\b", query))
        assert all(f"{name}_total" in query for name in counters)


@pytest.mark.parametrize("measured", [0, 1])
def test_a_gateway_behind_nat_is_an_outage_only_if_its_demand_is_unknown_and_can_still_be_late(store, measured):
    plan = {"plan_namespace": store.namespace, "plan": "street"}
    store.gauge("up", 0, job="tierwise-gateway", namespace=store.namespace, node="cam")
    store.gauge("tierwise_plan_condition", measured, type="DemandMeasured", **plan)
    store.gauge("tierwise_plan_late_fraction", 0.5 * measured, task="a", **plan)

    def fires(alert):
        return any(store.namespace in labels.values() for labels, _ in read_series(store.url, ALERTS[alert], {}, 60))

    assert (fires("TierwiseGatewayNotScraped"), fires("TierwiseQueriesLate")) == (not measured, measured)
