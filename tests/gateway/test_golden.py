"""What two example gateways are rendered as. `make golden` writes the files again, for a review to read."""

import json
from pathlib import Path

import pytest
import yaml

from tests.gateway.targets import cascade, config, ordered
from tierwise.gateway import Backend, Deadline, Rule, TaskRoute, render
from tierwise.gateway.access.callers import Callers
from tierwise.gateway.access.credentials import Credentials, Keyring
from tierwise.gateway.access.state import Access, Proof
from tierwise.gateway.envoy.scripts import SETTINGS_FILE
from tierwise.gateway.layout import IPV6_LISTENERS_FILE

GOLDEN = Path(__file__).with_name("golden")
SMALL = Backend(kind="model", name="small", url="http://10.0.0.1:8080")
STAND_IN = Backend(kind="model", name="stand-in", url="http://10.0.0.2:8080", served_as="net")
EDGE = Backend(kind="edge", name="harbour", url="https://10.0.0.3:8000")
CLOUD = Backend(kind="cloud", name="cloud", url="https://cloud.example/a", grpc_url="https://cloud.example", token="t")
KEYS = Credentials(Keyring(edge_token="for-edges", model_token="for-models"), Callers(("an-api-key",)))
EXAMPLES = {
    "client": config(
        ordered((SMALL, 0.7), (STAND_IN, 0), (EDGE, 0.3, 10)),
        TaskRoute(task="swapping", held_share=1, shed_share=0),
        allowed_origins=["https://kiosk.example"],
    ),
    "edge": config(
        cascade(SMALL, CLOUD, (0.6, 0.4, 0), escalated=0.2, max_rate=50, deadline=Deadline(target=1)),
        node="harbour",
        tier="edge",
        rules={"detect": Rule(cloud_price=0.0015, max_cloud_rate=2)},
        access=Access(credentials="1", admits=[Proof.TOKEN]),
    ),
}


class _Dumper(yaml.SafeDumper):
    """Writes a mapping on one line if it is short."""

    def represent_dict(self, data):
        return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=len(json.dumps(data)) <= 120)


_Dumper.add_representer(dict, _Dumper.represent_dict)


def without_repeats(value, place: str, seen: dict[str, str]):
    """A large part that has come before is replaced by the place where it first came."""
    if not isinstance(value, dict | list):
        return value
    text = json.dumps(value)
    if len(text) > 400 and seen.setdefault(text, place) != place:
        return f"as at {seen[text]}"
    if isinstance(value, list):
        return [without_repeats(item, f"{place}[{index}]", seen) for index, item in enumerate(value)]
    return {name: without_repeats(item, f"{place}.{name}", seen) for name, item in value.items()}


def readable(example: str) -> str:
    """The Lua modules are left out, since they are copied unchanged, and so are the IPv6 twins of the listeners."""
    settings = EXAMPLES[example].model_copy(update={"stated_version": "1"})
    files = render(settings) | (KEYS.files if example == "client" else {})
    documents, seen = [], {}
    for name, text in files.items():
        if name.endswith(".json") and name not in (IPV6_LISTENERS_FILE, "keyring.json"):
            document = without_repeats(json.loads(text.replace("type.googleapis.com/envoy.", "")), name, seen)
            documents.append(f"--- # {name}\n" + yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=1000))
    return "".join(documents)


def expected() -> dict[str, str]:
    settings = render(EXAMPLES["client"])[SETTINGS_FILE]
    return {f"{example}.yaml": readable(example) for example in EXAMPLES} | {SETTINGS_FILE: settings}


@pytest.mark.parametrize("name", [*(f"{example}.yaml" for example in EXAMPLES), SETTINGS_FILE])
def test_the_render_is_the_reviewed_one(name):
    assert expected()[name].splitlines() == (GOLDEN / name).read_text().splitlines(), "if intended, run `make golden`"


if __name__ == "__main__":
    GOLDEN.mkdir(exist_ok=True)
    for name, text in expected().items():
        (GOLDEN / name).write_text(text)
