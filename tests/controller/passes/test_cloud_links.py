"""What users see when the link to the cloud of a lone box, or of an edge, dies and comes back."""

import pytest

from tests.planning.resources import client, cloud, edge
from tierwise.api.counts import Counts
from tierwise.gateway import series

ANSWERED = dict.fromkeys(series.LINK, 0) | {"transfers": 2, "sent_bytes": 2, "milliseconds": 2}
FLEETS = {
    "box": [client("box", cloudBytesPerSecond=6.25)],
    "hub": [client("box", edge="hub", memory=1), edge("hub", cloudBytesPerSecond=6.25)],
}


@pytest.mark.parametrize(("node", "has_prometheus"), [("box", False), ("hub", True)])
def test_the_status_stops_claiming_the_clouds_accuracy_until_the_link_is_back(cluster, node, has_prometheus):
    def count(link):
        tasks = [{"task": "a", "arrivals": 300}]
        cluster.nodes.counts = {node: Counts(seconds=30, tasks=tasks, link=link)}
        cluster.series["gateways"] = [({"tierwise_node": node, "meter": name}, n) for name, n in link.items()]
        cluster.run(25)
        return cluster.status["expectedAccuracy"], dict(cluster.targets(node, "a"))["cloud"]

    cluster.rates = {"box": {"a": 10, "b": 0}}
    cluster.prometheus_url = cluster.prometheus_url if has_prometheus else None
    cluster.create(*FLEETS[node], cloud=cloud(100), interval="10s", prometheus={"window": "30s"})
    cluster.settle()
    assert count(ANSWERED) == (0.945, 0.5)

    assert count({"failures": 150}) == (0.9, 0.02)
    status, reason, message = cluster.condition("LinksUp")
    assert (status, reason) == ("False", "LinkDown") and message.startswith(f"{node}'s link to the cloud is down")
    cluster.start_operator()
    assert count({"failures": 6}) == (0.9, 0.02)
    assert cluster.events("LinkDown") == [message]

    assert count(ANSWERED | {"failures": 4}) == (0.945, 0.5)
    assert cluster.condition("LinksUp")[:2] == ("True", "Up")


def test_a_link_that_was_down_is_neither_probed_nor_reported_once_it_is_declared_as_0(cluster):
    cluster.rates = {"box": {"a": 10, "b": 0}}
    cluster.create(*FLEETS["hub"], cloud=cloud(100), interval="10s", prometheus={"window": "30s"})
    cluster.settle()
    cluster.series["gateways"] = [({"tierwise_node": "hub", "meter": "failures"}, 150)]
    cluster.run_until(lambda: cluster.condition("LinksUp")[0] == "False")
    cluster.apply(edge("hub", cloudBytesPerSecond=0))
    cluster.run(15)
    assert cluster.targets("hub", "a") == [("for-a", 1)]
    assert [cluster.condition(kind)[0] for kind in ("Ready", "LinksUp")] == ["True"] * 2
    assert cluster.condition("FiguresAccurate")[0] != "False"
