"""What a release stored or printed must keep its meaning. Add a folder to stored/ for each release, and edit none.

resources.yaml is `kubectl get tierwise -o yaml` with every field set, plan.json is `tierwise plan -o json`, and
interface.txt and fingerprints.json are what the modules of those names print.
"""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.api.fingerprints import fingerprints
from tests.api.interface import interface
from tierwise import api
from tierwise.cli import main

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())


def paths(value, path=()):
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths(item, (*path, step))
    else:
        yield path


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_stored_resources_parse_and_lose_no_field(release):
    for item in yaml.safe_load((release / "resources.yaml").read_text())["items"]:
        parsed = getattr(api, item["kind"]).model_validate(item, by_name=False)
        assert set(paths(item | {"metadata": {}})) <= set(paths(parsed.manifest()))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("previous", ["plan.json", "resources.yaml"])
def test_an_upgrade_keeps_the_running_plan_and_the_form_of_the_output(release, previous, capsys):
    assert (
        main(["plan", "-f", str(release / "resources.yaml"), "--previous", str(release / previous), "-o", "json"]) == 0
    )
    saved, printed = json.loads((release / "plan.json").read_text()), json.loads(capsys.readouterr().out)
    assert printed["items"][1:] == saved["items"][1:]
    assert printed["items"][0]["spec"].items() >= saved["items"][0]["spec"].items()
    assert printed["items"][0]["status"].keys() >= saved["items"][0]["status"].keys()
    assert printed["items"][0]["status"]["objective"] == pytest.approx(saved["items"][0]["status"]["objective"])


@pytest.mark.parametrize("path", [path for each in RELEASES for path in each.glob("fingerprints.json")], ids=str)
def test_an_upgrade_takes_no_model_for_changed(path):
    assert fingerprints(path.parent) == json.loads(path.read_text())


def broken(released, current):
    """What a program written against `released` would trip over. Making something optional breaks nothing."""
    also_required = {line.partition(" optional")[0] for line in current}
    gone = released - current - also_required
    owners = {owner(line) for line in released} - {None}
    required = {line for line in current - released if owner(line) in owners and " optional" not in line}
    return sorted([*(f"gone: {line}" for line in gone), *(f"newly required: {line}" for line in required)])


def owner(line):
    """The object that a field belongs to, or the function that an argument does."""
    match = re.fullmatch(r"(field \S+ \S+)\.\w+ \w+(?: optional.*)?|(export \S+)\(\w+\) .*", line)
    return match and (match[1] or match[2])


def test_no_released_field_flag_chart_value_metric_or_export_has_gone():
    current = interface()
    for release in RELEASES:
        assert broken(set((release / "interface.txt").read_text().splitlines()), current) == []


def test_a_break_would_be_noticed():
    released = {"flag plan -o", "field v1 Plan.a string optional", "field v1 Plan.b string", "export solve(problem) 0"}
    assert broken(released, released - {"flag plan -o"}) == ["gone: flag plan -o"]
    assert broken(released, released | {"export solve(clock) 1"}) == ["newly required: export solve(clock) 1"]
    assert len(broken(released, {line.removesuffix(" optional") for line in released})) == 2
    relaxed = released - {"field v1 Plan.b string"} | {"field v1 Plan.b string optional", "field v1 Plan.c.d string"}
    assert broken(released, relaxed) == []
