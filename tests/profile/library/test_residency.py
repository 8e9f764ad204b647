"""Which tasks' data may not go to the cloud, from the draft's files and from the data itself."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.profile.library.drafts import library
from tests.profile.queries.files import encoded
from tierwise.errors import InputError
from tierwise.profile.library.draft import read_draft
from tierwise.profile.library.residency import kept_from_cloud
from tierwise.profile.progress import Progress
from tierwise.profile.queries.data import read_data

PRIVATE = {"name": "faces", "residency": "Site"}
ROWS = np.arange(24).reshape(4, 6)
MASK = np.ones((2, 6))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", x=ROWS[:2], mask=MASK)
    np.savez("b.npz", x=ROWS[2:], mask=MASK)


def kept(tasks, *others, **paths):
    Path("draft.json").write_text(json.dumps([library({"name": "m", "uri": "/m"}, tasks=tasks), *others]))
    draft, paths = read_draft(["draft.json"]), {task: Path(path) for task, path in paths.items()}
    data = {task.name: read_data(paths[task.name], task, Progress(None)) for task in draft.library.spec.tasks}
    return kept_from_cloud(draft, paths, data, Progress(None))


def write(path, content):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(content)


def resource(kind, spec, **metadata):
    return {"apiVersion": "tierwise.dev/v1alpha1", "kind": kind, "metadata": {"name": "x"} | metadata, "spec": spec}


def budget(tier, name="x", labels=None, **links):
    spec = {"tier": tier, "nodeSelector": {"matchLabels": {"a": "b"}}, "memory": "1Gi", "flopsPerSecond": "1G"}
    return resource("DeviceBudget", spec | links, name=name, labels=labels or {})


def plan(name="x", namespace=None, spec=None, **cloud):
    spec = {"library": "lib", "cloud": {"url": "http://127.0.0.1:1"} | cloud} | (spec or {})
    return resource("InferencePlan", spec, name=name, **({"namespace": namespace} if namespace else {}))


@pytest.mark.parametrize(("residency", "is_kept"), [("Device", True), ("Site", True), ("Anywhere", False)])
def test_residency_keeps_only_its_own_task(residency, is_kept):
    found = kept([PRIVATE | {"residency": residency}, {"name": "t"}], faces="a.npz", t="b.npz")
    assert found == ({"faces": f"task faces has residency {residency} in ModelLibrary lib"} if is_kept else {})


CLOSED = budget("edge", "closed", {"own": "yes"}, cloudBytesPerSecond=0)
OWN = {"budgetSelector": {"matchLabels": {"own": "yes"}}}


@pytest.mark.parametrize(
    ("others", "rule"),
    [
        ([CLOSED, budget("client")], "DeviceBudget closed has cloudBytesPerSecond 0"),
        ([CLOSED, budget("edge")], None),
        ([CLOSED, budget("client", cloudBytesPerSecond="1M")], None),
        ([CLOSED, budget("edge"), plan(spec=OWN)], "DeviceBudget closed has cloudBytesPerSecond 0"),
        ([budget("edge", "e"), budget("client", uplinkBytesPerSecond=0)], "uplinkBytesPerSecond 0"),
        ([budget("edge", clientBytesPerSecond=0)], "clientBytesPerSecond 0"),
        ([budget("client")], None),
        ([plan(bytesPerSecond=0, namespace="shop")], "InferencePlan x has cloud.bytesPerSecond 0"),
        ([plan(bytesPerSecond=0), plan("open")], None),
        ([plan(bytesPerSecond=0), plan("open", spec={"library": "other"})], "cloud.bytesPerSecond 0"),
        ([plan(maxSpendPerHour=0)], "maxSpendPerHour 0"),
        ([plan(maxPricePerCorrectAnswer=0.02)], None),
    ],
)
def test_a_task_is_kept_if_the_files_leave_no_device_a_way_to_the_cloud(others, rule):
    found = kept([{"name": "t", "cloudPrice": 0.01, "cloudAccuracy": 0.1}], *others, t="a.npz")
    assert rule in found["t"] if rule else not found


def test_a_budget_that_cannot_be_read_stops_the_run():
    with pytest.raises(InputError, match="cloudBytesPerSecnd"):
        kept([{"name": "t"}], budget("edge", cloudBytesPerSecnd=0), t="a.npz")


def test_rows_of_a_private_task_are_found_under_other_names_and_types():
    np.savez("c.npz", pixels=ROWS[[3, 1]].astype(np.float32).reshape(2, 2, 3))
    found = kept([{"name": "t"}, PRIVATE], faces="a.npz", t="c.npz")["t"]
    assert "row 1" in found and "task faces has residency Site" in found


def test_rows_of_only_two_values_are_found_too():
    np.savez("c.npz", x=np.eye(3))
    shutil.copy("c.npz", "d.npz")
    assert "t" in kept([{"name": "t"}, PRIVATE], faces="c.npz", t="d.npz")


def test_one_copied_picture_keeps_the_whole_task():
    for shade, name in enumerate(["private/a.png", "public/b.png"]):
        write(name, encoded(np.full((8, 8, 3), shade, np.uint8)))
    tasks, paths = [PRIVATE, {"name": "t"}], {"faces": "private", "t": "public"}
    assert "t" not in kept(tasks, **paths)
    shutil.copy("private/a.png", "public/copy.png")
    assert "copy.png is also in the data of task faces" in kept(tasks, **paths)["t"]


def test_whatever_lies_in_a_private_task_s_folder_is_private():
    write("private/a.png", encoded(np.zeros((8, 8, 3), np.uint8)))
    shutil.copy("b.npz", "private")
    Path("link.npz").symlink_to("private/b.npz")
    assert "link.npz is also data of task faces" in kept([PRIVATE, {"name": "t"}], faces="private", t="link.npz")["t"]
