import json

import pytest

from tests.api.cases import CONTAINER, MODEL, Case
from tierwise.api import InferencePlan, ModelLibrary
from tierwise.api.schema.units import count_of
from tierwise.api.serving import extended_resources, fetch_arguments, server_arguments
from tierwise_server import arguments

GPU = "nvidia.com/gpu"


def library(template=None, **fields):
    manifest = Case("library", "models", [MODEL | fields]).manifest()
    if template:
        manifest["spec"]["runtimes"][0]["template"] = {"spec": template}
    return ModelLibrary.model_validate(manifest)


def limits(amounts):
    return {"resources": {"limits": amounts}}


def need(library, plan_pods=None):
    plan = InferencePlan.model_validate(Case("plan", "modelPods", plan_pods or {}).manifest())
    return extended_resources(plan, library, library.spec.models[0])


def test_a_plain_model_gets_only_the_flags_that_it_needs():
    plain = library()
    assert server_arguments(plain, plain.spec.models[0]) == [
        "--name=small",
        '--tasks={"detect": null}',
    ]
    assert fetch_arguments(plain, plain.spec.models[0]) == []


def test_adapters_and_the_provider_reach_the_server_as_written():
    adapted = library(
        file="-onnx/m.onnx",
        outputs=[{"name": 'a "b"', "softmax": True}],
        executionProvider={"name": "CUDAExecutionProvider", "options": {"device_id": "1"}},
    )
    flags = dict(flag.split("=", 1) for flag in server_arguments(adapted, adapted.spec.models[0]))
    assert json.loads(flags["--outputs"]) == [{"name": 'a "b"', "softmax": True}]
    assert (flags["--provider"], flags["--provider-options"]) == ("CUDAExecutionProvider", '{"device_id": "1"}')
    assert fetch_arguments(adapted, adapted.spec.models[0]) == ["--file=-onnx/m.onnx"]


def test_a_models_own_limits_go_over_the_plans():
    for_all = limits({GPU: 1, "cpu": 2, "hugepages-2Mi": "8Mi", "example.kubernetes.io/thing": 1})
    assert need(library(), for_all) == {GPU: 1}
    assert need(library(pod=limits({GPU: 0, "google.com/coral": "2"})), for_all) == {"google.com/coral": 2}


@pytest.mark.parametrize(
    ("init", "total"),
    [(limits({GPU: 1}), 2), (limits({GPU: 3}), 3), (limits({GPU: 1}) | {"restartPolicy": "Always"}, 3)],
)
def test_a_templates_containers_count_as_they_do_for_the_scheduler(init, total):
    template = {"containers": [CONTAINER | limits({GPU: "1"})] * 2, "initContainers": [init, {"resources": "many"}]}
    assert need(library(template, runtime="triton")) == {GPU: total}


@pytest.mark.parametrize(("amount", "total", "count"), [("10%", 3, 1), ("10%", 101, 11), ("100%", 7, 7), (5, 100, 5)])
def test_a_percentage_is_rounded_up(amount, total, count):
    assert count_of(amount, total) == count


def test_a_model_with_steps_brings_its_files_and_any_number_of_labels_reaches_the_server():
    labels = [f"{number} \N{CAT}" * 30 for number in range(1000)]
    step = {"python": {"file": "step.py", "otherFiles": ["vocab.json"]}}
    stepped = library(labels=labels, postprocess=[step])
    fetching = fetch_arguments(stepped, stepped.spec.models[0])
    assert fetching[:3] == ["--require=step.py", "--require=vocab.json", "--companion=config.json"]
    assert "--companion=vocab.json" not in fetching
    flags = server_arguments(stepped, stepped.spec.models[0])
    assert max(len(flag.encode()) for flag in flags) < 128 * 1024
    recipe = arguments.recipe(arguments.parser().parse_args(["--model=m", *flags]))
    assert (recipe.labels, recipe.postprocess) == (labels, stepped.spec.models[0].recipe.postprocess)
