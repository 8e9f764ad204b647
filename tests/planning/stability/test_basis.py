import pytest

from tests.planning.resources import GPU, client, cloud, edge, fleet, model, needing
from tierwise.api import Cloud, DeviceBudgetSpec, InferencePlanSpec, Model, Task
from tierwise.planning import Node, decide
from tierwise.planning.encoding import Encoding
from tierwise.planning.stability import basis

OVERRIDES = [{"edge": "harbour", "accuracy": {"a": 0.7}, "batchSetup": "5ms"}]
MODELS = (model("small", {"a": 0.6, "b": 0.6}, tiers=["client"]), model("large", {"a": 0.8}, edgeOverrides=OVERRIDES))
BUDGETS = client("cam", edge="harbour", expectedRates={"a": 5}), edge("harbour", clientBytesPerSecond=50)
KINDS = [Task, Model, InferencePlanSpec, Cloud, DeviceBudgetSpec]


def street(models=MODELS, **fields):
    return fleet(*BUDGETS, models=models, **{"cloud": cloud(10), "batchWindow": "100ms"} | fields)


def fingerprints(cameras):
    return {node: spec.basis for node, spec in decide(cameras, {}).devices.items()}


def test_the_fingerprints_are_those_that_release_0_1_stored():
    assert fingerprints(street()) == {"cam": "bae5e7e045", "harbour": "7681227b07"}
    assert fingerprints(street(cloud=None, batchWindow=None)) == {"cam": "c83ee01e34", "harbour": "d3ea005cc1"}


def test_what_has_no_bearing_on_the_choice_of_models_changes_nothing():
    elsewhere = (MODELS[0] | {"uri": "https://models.example.com/other.onnx"}, MODELS[1])
    pods = {"labels": {"team": "doors"}}
    assert fingerprints(street(elsewhere, interval="5s", gatewayPods=pods)) == fingerprints(street())


def test_an_accelerator_counts_only_where_it_is_scarce():
    def with_gpus(count):
        nodes = [Node(name, allocatable={GPU: count}) for name in ("cam", "harbour")]
        return fingerprints(street([entry | needing(1) for entry in MODELS], nodes=nodes))

    assert with_gpus(2) == fingerprints(street())
    assert with_gpus(1)["harbour"] == with_gpus(2)["harbour"]
    assert len({with_gpus(count)["cam"] for count in range(3)}) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_field_that_is_listed_nowhere_counts_once_it_is_set(kind, monkeypatch):
    """That is how a new field starts out. Here an old one is taken off the list of those that are ignored."""
    field = {Task: "name", Model: "uri", InferencePlanSpec: "library", Cloud: "url", DeviceBudgetSpec: "edge"}[kind]
    before = fingerprints(street())
    monkeypatch.setitem(basis.IGNORED, kind, basis.IGNORED[kind] - {field})
    assert fingerprints(street())["cam"] != before["cam"]


def test_the_solver_is_given_no_field_that_the_fingerprint_ignores(monkeypatch):
    cameras, read = street(), set()

    def recording(resource, name):
        read.add((type(resource), name))
        return object.__getattribute__(resource, name)

    for kind in KINDS:
        assert basis.IGNORED[kind] <= kind.model_fields.keys()
        monkeypatch.setattr(kind, "__getattribute__", recording, raising=False)
    Encoding(cameras, {}, {}).problem(frozenset())
    # Names are the fingerprint's keys, the cloud has its own entry, and the rest enter as the models that are allowed.
    # The library's name is read only to word a rule.
    indirect = {
        (InferencePlanSpec, "library"),
        (Task, "name"),
        (Model, "name"),
        (InferencePlanSpec, "cloud"),
        (Model, "tiers"),
        (Model, "node_selector"),
    }
    assert {(kind, name) for kind, name in read if name in basis.IGNORED[kind]} == indirect
