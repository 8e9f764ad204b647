import io
import json
from pathlib import Path

import pytest
import yaml

from tests.cli.pier import RESOURCES, TEXT, line_with
from tierwise.errors import InputError
from tierwise.inputs import load_resources
from tierwise.inputs.text import MAX_BYTES

OBJECTS = list(yaml.safe_load_all(TEXT))
EXPECTED = load_resources([RESOURCES])
UNRELATED = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: x}\ndata: {when: 2024-01-01}\n---\n---\nwords\n---\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_load(content: str | bytes):
        Path("fleet.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_resources(["fleet.yaml"])

    return write_and_load


def refusal(load, content) -> str:
    with pytest.raises(InputError) as raised:
        load(content)
    return str(raised.value)


def as_kubectl_prints(objects):
    extra = {"namespace": "default", "resourceVersion": "7", "managedFields": [{"manager": "kubectl"}]}
    items = [o | {"metadata": o["metadata"] | extra, "status": {"fromANewerRelease": 1}} for o in objects]
    return {"apiVersion": "v1", "kind": "List", "items": items, "metadata": {"resourceVersion": ""}}


SAME = {
    **{code: TEXT.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "windows": TEXT.replace("\n", "\r\n"),
    "joined with marks": TEXT.replace("---\n", "---\n\ufeff"),
    "unrelated kinds": UNRELATED + TEXT,
    "twice": f"{TEXT}---\n{TEXT}",
    "kubectl yaml": yaml.safe_dump(as_kubectl_prints(OBJECTS)),
    "kubectl json": json.dumps(as_kubectl_prints(OBJECTS), indent="\t"),
    "json array": json.dumps([*OBJECTS, {"kind": "ConfigMap", "data": {"note": "\U0001f4f7"}}]),
    "json back to back": "".join(json.dumps(o, indent=4) + "\n" for o in OBJECTS),
    "json lines": "\r\n".join(map(json.dumps, [*OBJECTS, {"kind": "ConfigMap", "data": {"a": "}{ \U0001f4f7"}}])),
    "json on one line": "".join(map(json.dumps, OBJECTS)),
    "json lists back to back": json.dumps(OBJECTS[:2]) + json.dumps(as_kubectl_prints(OBJECTS[2:])),
    "json text sequence": "".join(f"\x1e{json.dumps(o)}\n" for o in OBJECTS),
    "json among yaml": f"{UNRELATED}{''.join(map(json.dumps, OBJECTS[:3]))}\n---\n{yaml.safe_dump(OBJECTS[3])}",
    "yaml in braces": "{kind: ConfigMap, data: {a: '}{'}}\n---\n" + TEXT,
    "null fields": TEXT + "  cloud:\n  batchWindow: null\n",
    "exponents": TEXT.replace("detect: 8,", "detect: 8e0,").replace("1G\n", "1e9\n"),
    "merged": TEXT.replace("- name: detect\n", "- &task\n      name: detect\n").replace(
        "- name: read\n      inputBytes: 100k", "- {name: read, <<: *task}"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_resources_in_another_form(load, form):
    assert load(SAME[form]) == EXPECTED


def test_folders_files_and_standard_input_add_up(tmp_path, monkeypatch):
    library, cameras, edge, plan = TEXT.split("---\n")
    (tmp_path / "in/deeper").mkdir(parents=True)
    for name, text in {"in/a.YML": library, "in/deeper/b.yaml": cameras, "edge.txt": edge}.items():
        (tmp_path / name).write_text(text)
    for name in ["in/.hidden.yaml", "in/notes.md", "in/saved.json"]:
        (tmp_path / name).write_text("{{ not YAML")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(plan.encode())))
    paths, skip = [tmp_path / "in", tmp_path / "edge.txt"], [str(tmp_path / "in/saved.json")]

    assert load_resources([*paths, "-"], recursive=True, skip=skip) == EXPECTED
    assert [budget.metadata.name for budget in load_resources(paths, skip=skip).budgets] == ["pier"]


def test_objects_without_a_namespace_join_the_others(load):
    resources = load(TEXT.replace("  name: cameras", "  name: cameras\n  namespace: shop"))
    fleet = resources.fleet(resources.plan("shop/pier"))
    assert (list(fleet.devices), fleet.issues) == (["cam-1", "cam-2", "pier"], ())


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        (
            "flopsPerSecond: 1T",
            "flopPerSecond: 1T",
            "flopPerSecond: unknown field; did you mean flopsPerSecond?",
        ),
        ("memory: 128Mi", "memory: 256m", "did you mean 256Mi or 256M?"),
        ("{read: 0.6}", "{reed: 0.6}", "spec.models[1].accuracy.reed: model read-small lists a task"),
        ("{read: 0.6}", "{read: 0,6}", "write decimals with a point"),
        ("kind: InferencePlan", "kind: InferencePlans", "did you mean InferencePlan?"),
        ("tierwise.dev/v1alpha1\nkind: InferencePlan", "tierwise.io/v1\nkind: InferencePlan", "must be tierwise.dev/"),
        ("name: cameras", "lables: {}\n  name: cameras", "metadata.lables: unknown field; did you mean labels?"),
        ("memory: 2Gi", "tier:  edge", "'tier' is given twice"),
        ("  memory: 2Gi", "\tmemory: 2Gi", "indent with spaces"),
        ("memory: 2Gi", "memory:\xa02Gi: x: y", "no-break spaces"),
        ("memory: 2Gi", "memory: *big", "refers to no anchor"),
        ("memory: 2Gi", "memory: &me [*me]", "refers to no anchor"),
        ("memory: 2Gi", "memory: {{ .Values.memory }}", "render it first"),
        ("memory: 2Gi", "memory: 2Gi\x07", "control character U+0007"),
    ],
)
def test_a_slip_names_file_line_and_cure(load, old, new, says):
    message = refusal(load, TEXT.replace(old, new))
    assert message.startswith(f"fleet.yaml:{line_with(TEXT, old)}: ")
    assert says in message
    assert "\n" not in message


def test_lines_are_found_inside_a_list(load):
    text = yaml.safe_dump(as_kubectl_prints(OBJECTS)).replace("read: 0.6", "read: 60")
    assert refusal(load, text).startswith(f"fleet.yaml:{line_with(text, 'read: 60')}: ModelLibrary pier: ")


@pytest.mark.parametrize(
    ("new", "says"),
    [('"2Gi", "memory": "4Gi"', "given twice"), ('"2Gi" x', "not valid JSON"), ('"2Gi", "memroy": 1', "unknown field")],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_lines_are_found_in_json_back_to_back(load, new, says, indent):
    text = "\n".join(json.dumps(o, indent=indent) for o in OBJECTS).replace('"2Gi"', new)
    message = refusal(load, text)
    assert message.startswith(f"fleet.yaml:{line_with(text, new)}: ")
    assert says in message


def test_one_run_reports_the_mistakes_of_several_objects(load):
    assert refusal(load, TEXT.replace("memory:", "memroy:")).count("did you mean memory?") == 5


def test_two_versions_of_an_object_are_refused(load):
    message = refusal(load, f"{TEXT}---\n{TEXT.replace('2Gi', '4Gi')}")
    assert "DeviceBudget pier: differs from the one of the same name at fleet.yaml:" in message


def test_a_link_of_millibytes_is_questioned(load, capsys):
    load(TEXT.replace("1M\n", "40m\n"))
    assert "spec.clientBytesPerSecond: 40m is 0.04; did you mean 40M?" in capsys.readouterr().err


def test_a_relative_uri_starts_at_its_file_and_is_questioned_once(tmp_path, capsys):
    (tmp_path / "fleet.yaml").write_text(TEXT.replace("https://models.example.com", "models"))
    (library,) = load_resources([tmp_path], relative_uris=True).libraries
    assert library.spec.models[0].uri == str(tmp_path / "models/detect-small.onnx")
    assert capsys.readouterr().err == ""
    load_resources([tmp_path])
    assert capsys.readouterr().err.count("a cluster refuses a relative path") == 1


def aliases(levels: int, width: int) -> str:
    return "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * width}]\n" for i in range(levels))


@pytest.mark.parametrize(
    ("content", "says"),
    [
        pytest.param("[" * 1_000_000, "limit of 100 levels", id="brackets"),
        pytest.param("{}" + "[" * 1_000_000, "limit of 100 levels", id="brackets after json"),
        pytest.param("- " * 100_000, "limit of 100 levels", id="dashes"),
        pytest.param(aliases(200, 1), "limit of 100 levels", id="alias chain"),
        pytest.param(aliases(12, 9), "limit of 5,000,000", id="alias bomb"),
        pytest.param("# caf\xe9".encode("cp1252"), "fleet.yaml:1: the text is not UTF-8", id="code page"),
        pytest.param(b"\x1f\x8b\x08", "gzip", id="gzip"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(load, content, says):
    assert says in refusal(load, content)


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "big.yaml").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        load_resources([tmp_path / "big.yaml"])


def test_missing_files_and_empty_folders_are_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*none\.yaml: No such file"):
        load_resources([tmp_path / "none.yaml"])
    with pytest.raises(InputError, match="holds no file that ends in"):
        load_resources([tmp_path])
