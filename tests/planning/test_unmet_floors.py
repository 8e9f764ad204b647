"""What the plan says of a floor that it does not reach. Each cure is read from the sentence, and then applied."""

import random
import re

import pytest

from tests.planning.paid import demand, paid
from tests.planning.resources import GPU, client, edge, model, needing, plan
from tests.planning.shops import shop
from tierwise.api import ModelLibrary
from tierwise.planning import decide, resolve

PART = re.compile(
    r"(\S+) of about (\S+) \(now \S+\) in (?:the Nodes and the extendedResources of )?(\w+) (\S+?),?(?: |$)"
)
WEAK = model("weak", {"a": 0.6}, memory="10M", flopsPerQuery=0.01)
STRONG = model("strong", {"a": 0.9}, tiers=["edge"], memory="300M")
RATES = {"cam": {"a": 100}}


@pytest.fixture(autouse=True)
def no_clock(monkeypatch):
    monkeypatch.setattr("tierwise.planning.explain.floors.sentences._MAX_SECONDS", 3600)


def street(camera=None, server=None, cloud=None, models=(WEAK, STRONG), tasks=None, **task):
    """The fields of the resources, by the name that a sentence gives each."""
    tasks = tasks or [{"name": "a", "minAccuracy": 0.85} | task]
    return {
        "cam": {"edge": "pier", "memory": "10M"} | (camera or {}),
        "pier": {"memory": "400M"} | (server or {}),
        "street": cloud and {"url": "https://inference.example.com"} | cloud,
        "library": {"tasks": [{"inputBytes": 1} | each for each in tasks], "models": list(models)},
    }


def unmet(fields, rates=RATES, **policy):
    library = ModelLibrary(metadata={"name": "street"}, spec=fields["library"])
    budgets = client("cam", **fields["cam"]), edge("pier", **fields["pier"])
    fleet = resolve(plan(cloud=fields["street"], timeLimit="1h", **policy), library, budgets, None)
    return decide(fleet, rates).summary.unmet_floors


def cures(sentence):
    """For each alternative: (object, field, value)."""
    _, _, alternatives = sentence.partition("it would be met with ")
    return [[(name, field, value) for field, value, _, name in PART.findall(a)] for a in alternatives.split("or with")]


def applied(fields, cure):
    for name, field, value in cure:
        if field == GPU:
            change = {"extendedResources": {GPU: int(value)}}
        else:
            change = {field.removeprefix("cloud."): float(value) if field.startswith("cloud.max") else value}
        fields = fields | {name: fields[name] | change}
    return fields


PAID = {"models": [WEAK], "cloudAccuracy": 0.95, "cloudPrice": 0.001}
CASES = {
    "pier memory": street(server={"memory": "100M"}),
    "pier flopsPerSecond": street(server={"flopsPerSecond": 20}),
    "pier clientBytesPerSecond": street(server={"clientBytesPerSecond": 20}),
    "cam uplinkBytesPerSecond": street(camera={"uplinkBytesPerSecond": 20}),
    "cam memory": street(models=[WEAK, STRONG | {"tiers": ["client", "edge"]}], residency="Device"),
    f"pier {GPU}": street(server={"extendedResources": {GPU: 0}}, models=[WEAK, STRONG | needing(2)]),
    "pier cloudBytesPerSecond": street(server={"cloudBytesPerSecond": 20}, cloud={"roundTrip": "1ms"}, **PAID),
    "cam cloudBytesPerSecond": street(camera={"edge": None}, cloud={"roundTrip": "1ms"}, **PAID),
    "street cloud.bytesPerSecond": street(cloud={"bytesPerSecond": 20}, **PAID),
    "street cloud.maxSpendPerHour": street(cloud={"maxSpendPerHour": 0}, **PAID),
    "street cloud.maxPricePerCorrectAnswer": street(cloud={"maxPricePerCorrectAnswer": 0.002}, **PAID),
    "pier memory, pier clientBytesPerSecond": street(server={"memory": "100M", "clientBytesPerSecond": 20}),
}


QUICK = "pier memory", "street cloud.maxSpendPerHour"


@pytest.mark.parametrize("expected", [c if c in QUICK else pytest.param(c, marks=pytest.mark.slow) for c in CASES])
def test_the_budget_that_is_named_mends_the_floor(expected):
    (sentence,) = unmet(CASES[expected])
    assert re.match(r"a at site (pier|cam): [\d.]+% is below its minAccuracy of 85%; it would be met with ", sentence)
    (cure,) = cures(sentence)
    assert ", ".join(f"{name} {field}" for name, field, _ in cure) == expected
    assert unmet(applied(CASES[expected], cure)) == []


def test_the_amount_is_near_the_least_that_will_do():
    # Five sixths of 100 queries a second must reach the strong model, on a link that may be 80% full.
    ((_, _, amount),) = cures(unmet(CASES["pier clientBytesPerSecond"])[0])[0]
    assert 104.1 < float(amount) <= 120


def test_a_floor_that_is_met_and_no_floor_differ():
    assert unmet(street()) == []
    assert unmet(street(minAccuracy=None)) is None
    assert unmet(CASES["pier memory"], {"cam": {"a": 0}}) == []


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (street(minAccuracy=0.95), "no model that can run there, nor the cloud, is that accurate"),
        (street(residency="Device"), "gives 60%, because task a has residency Device in ModelLibrary street"),
        (street(cloud={"roundTrip": "1ms"}, residency="Site", **PAID), "because task a has residency Site"),
        (street(server={"cloudBytesPerSecond": 0}, cloud={"roundTrip": "1ms"}, **PAID), "has cloudBytesPerSecond 0"),
        (
            street(server={"clientRoundTrip": "1s"}, latencyTarget="100ms"),
            "no larger budget would mend it; its latency",
        ),
    ],
)
def test_where_no_budget_would_help_the_obstacle_is_named(fields, reason):
    (sentence,) = unmet(fields)
    assert reason in sentence
    assert "would be met" not in sentence


@pytest.mark.slow
def test_a_labelled_site_is_judged_by_its_mean():
    cameras = shop(cameras=("one", "two"), task={"minAccuracy": 0.85}, server={"flopsPerSecond": 50})
    (sentence,) = decide(cameras, {"one": {"a": 80}, "two": {"a": 20}}).summary.unmet_floors
    assert sentence.startswith("a at site soho: 54% is below its minAccuracy of 85%; it would be met with ")
    assert "flopsPerSecond of about" in sentence


@pytest.mark.slow
def test_the_cap_that_is_named_covers_every_site_that_is_short():
    rates, rules = demand(*[10] * 14), {"shops": 14, "task": {"minAccuracy": 0.9}, "timeLimit": "1h"}
    sentences = decide(paid(0, **rules), rates).summary.unmet_floors
    assert sentences[-1] == "a is below its minAccuracy at box-6, box-7, box-8 and 1 more too"
    (((_, _, cap),),) = cures(sentences[0])
    assert decide(paid(None, cloud={"maxSpendPerHour": float(cap)}, **rules), rates).summary.unmet_floors == []


@pytest.mark.slow
def test_sites_that_are_short_do_not_each_count_on_all_of_the_spare_money():
    def unmet_at(link, cap):
        rules = {"server": {"cloudBytesPerSecond": link}, "cloud": {"maxSpendPerHour": float(cap)}}
        shops = paid(None, task={"minAccuracy": 0.9, "cloudAccuracy": 1, "inputBytes": 1}, timeLimit="1h", **rules)
        return decide(shops, demand(10, 10)).summary.unmet_floors

    # Each shop must send 5 queries a second to the cloud, which cost 18 an hour.
    (cure,) = cures(unmet_at(1, 25)[0])
    values = {field: value for _, field, value in cure}
    assert unmet_at(values["cloudBytesPerSecond"], values["cloud.maxSpendPerHour"]) == []


def test_a_large_fleet_is_examined_only_at_the_site_that_is_asked_for(monkeypatch):
    monkeypatch.setattr("tierwise.planning.explain.floors.sentences._LARGE", 2)
    shops = paid(0, task={"minAccuracy": 0.9}, timeLimit="1h")
    assert all("probably" in sentence for sentence in decide(shops, demand(10, 10)).summary.unmet_floors)
    asked, other = decide(shops, demand(10, 10), examined={"box-1"}).summary.unmet_floors
    assert re.match("a at site box-1: .* it would be met with cloud.maxSpendPerHour", asked)
    assert "`tierwise plan --site box-0`" in other


def test_without_effort_to_spare_the_full_budget_is_named_as_a_guess(monkeypatch):
    monkeypatch.setattr("tierwise.planning.explain.floors.sentences._EFFORT", 0)
    for expected in ("pier memory", "pier clientBytesPerSecond", "street cloud.maxSpendPerHour"):
        name, field = expected.split()
        assert re.search(rf"it probably needs more {field} in \w+ {name};", unmet(CASES[expected])[0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_every_cure_mends_the_floors_of_a_random_site(seed):
    rng = random.Random(seed)
    tasks = [
        {"name": name, "cloudAccuracy": 0.95, "cloudPrice": 0.001, "minAccuracy": rng.choice([None, 0.7, 0.8, 0.9])}
        for name in "abc"
    ]
    models = [
        model(f"{task}{size}", {task: 0.5 + size / 10}, memory=f"{size * 20}M", flopsPerQuery=size**2)
        for task in "abc"
        for size in (1, 3, 4)
    ]
    server = {"memory": f"{rng.choice([20, 80, 160])}M", "flopsPerSecond": rng.choice([100, 1000])}
    server |= {"clientBytesPerSecond": rng.choice([20, 200]), "cloudBytesPerSecond": rng.choice([10, 200])}
    fields = street({"memory": "40M"}, server, {"maxSpendPerHour": rng.choice([10, 100])}, models, tasks)
    rates = {"cam": {task: rng.uniform(5, 40) for task in "abc"}}
    for sentence in (unmet(fields, rates) or [])[:1]:
        assert "it would be met with" in sentence
        assert ("there too" in sentence) == (len(unmet(fields, rates)) > 1)
        for cure in cures(sentence):
            assert unmet(applied(fields, cure), rates) == []
