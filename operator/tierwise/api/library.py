"""ModelLibrary: the tasks that apps ask for and the models that can answer them."""

from typing import Annotated, Literal

from pydantic import Field

from tierwise.api.confidence import Confidence, ConfidenceProfile
from tierwise.api.limits import MAX_EDGE_OVERRIDES, MAX_MODELS, MAX_TASKS, MAX_TENSORS
from tierwise.api.meta import Residency, Resource, Tier
from tierwise.api.pods import PodOverrides
from tierwise.api.runtime import BUILT_IN_RUNTIME, Runtime, Volume
from tierwise.api.schema.base import RuleViolation, Schema, Unique, rule
from tierwise.api.schema.spelling import suggest
from tierwise.api.schema.text import LabelValue, Line, ModelUri, Name, ObjectName, RelativePath, Sha256
from tierwise.api.schema.units import Duration, Money, PositiveMemory, Quantity, Share, lasting
from tierwise.api.steps import MAX_STEPS, PostprocessEntry, PreprocessEntry
from tierwise.api.tensors import Signature
from tierwise_steps.adapters import ModelInput, ModelOutput
from tierwise_steps.formats import FormatName
from tierwise_steps.kinds import KINDS, KindName
from tierwise_steps.recipe import Recipe
from tierwise_steps.schema import Labels

__all__ = ["BUILT_IN_RUNTIME", "EdgeOverride", "Model", "ModelLibrary", "ModelLibrarySpec", "Runtime", "Task", "Volume"]


class Task(Schema):
    name: Name
    """The name that apps call, as in `POST /v2/models/NAME/infer`."""
    kind: KindName | None = None
    """Fixes what callers send and get, how accuracy is measured, and how sure an answer is. Its models then need no
    `inputs` or `outputs`. Without it, callers send and get the models' own tensors."""
    input_bytes: Quantity
    """The size of one query on a link, in bytes, such as `600k`."""
    output_bytes: Quantity | None = None
    """The size of one answer, in bytes. It counts against the same links, in the other direction. Without it, 0."""
    cloud_accuracy: Share | None = None
    """The cloud's accuracy on this task, from 0 to 1. Without it, the task never goes to the cloud."""
    cloud_price: Money | None = None
    """What one query that the cloud gets costs, in any currency, such as `0.0015`. Without it, 0."""
    residency: Residency | None = None
    """How far its queries may ever travel: `Device` keeps them on their client, and `Site` among the edges of the
    client's site. A query that nothing within that limit can answer is refused. Without it, `Anywhere`."""
    min_accuracy: Share | None = None
    """A floor under its mean accuracy at each site that asks for it, where a refused query scores 0. The plan meets
    it wherever it can, ahead of the objective."""
    weight: float = Field(1, strict=True, ge=0, le=1_000_000)
    """How much one of its queries counts in the objective."""
    outputs: Annotated[list[Line], Field(min_length=1, max_length=64)] | None = None
    """The outputs that answer this task, by the names that callers see. Without it, all of the model's."""
    latency_target: Annotated[float, lasting("1ms", "1h")] | None = None
    """The time within which 99% of its queries are to be answered, as the client's gateway sees them, such as
    `150ms`. A query that nobody can answer in that time is refused."""
    confidence: Confidence | None = None
    """Lets the task be a cascade: the local model tries each query, and only the least confident ones are sent up.
    A task with a `kind` has that kind's without it."""

    @property
    def effective_confidence(self) -> Confidence | None:
        if self.confidence is None and self.kind:
            return Confidence(output=KINDS[self.kind].confidence_output)
        return self.confidence

    @rule(
        "!has(self.confidence) || !has(self.outputs) || self.confidence.output in self.outputs",
        "confidence.output must be one of the task's outputs; add it there, or correct the name",
    )
    def _confidence_is_an_output(self) -> bool:
        return self.confidence is None or self.outputs is None or self.confidence.output in self.outputs


class EdgeOverride(Schema):
    edge: ObjectName
    """The edge's node name."""
    accuracy: dict[str, Share] = Field({}, max_length=MAX_TASKS)
    """Accuracy by task on this edge and its clients, for tasks that the model's own `accuracy` lists."""
    batch_setup: Duration | None = None
    """The time to launch one batch on this edge."""


class ExecutionProvider(Schema):
    name: Name
    """ONNX Runtime's name for it, such as `OpenVINOExecutionProvider` or `CUDAExecutionProvider`."""
    options: dict[str, Annotated[str, Field(max_length=1024)]] = Field({}, max_length=64)
    """The provider's own options, such as `{device_type: GPU}`. Put numbers in quotes."""


class Latency(Schema):
    device_class: Name
    """The class of device that it was measured on."""
    per_query: Duration
    """The time that one query takes from the device, decoding included."""
    batch_setup: Duration = 0.0
    """The time to launch one batch, whatever its size."""


class Model(Schema):
    name: Name
    """The model's name in plans, status and response headers."""
    uri: ModelUri
    """The model's file, folder or archive: a URL (`https`, `http`, `s3`, `gs`, `az`, `hf` or `oci`), or an absolute
    path in the device image or in one of `volumes`. Credentials go in `secretName`."""
    file: RelativePath | None = None
    """The file to serve, in a folder or archive that holds several models."""
    sha256: Sha256 | None = None
    """The SHA-256 of the whole model, checked after each download. `tierwise profile -f` computes it."""
    secret_name: ObjectName | None = None
    """A Secret whose keys become the downloader's environment, such as `AWS_ACCESS_KEY_ID`."""
    tiers: Annotated[list[Tier], Field(min_length=1, max_length=2), Unique()] = Field(["client", "edge"])
    """The tiers that may load it."""
    node_selector: dict[str, LabelValue] = Field({}, max_length=64)
    """Labels that a node needs to run it: a plain map, as in a pod."""
    runtime: Name = BUILT_IN_RUNTIME
    """What serves it: `onnx` for the built-in server, or the name of one of `runtimes`."""
    memory: PositiveMemory
    """The memory of the whole serving process, in bytes, such as `96Mi`. `tierwise profile` measures it."""
    flops_per_query: Quantity
    """The cost of one query, such as `3.68G`. `tierwise profile` measures it."""
    batch_setup: Duration = 0.0
    """The time to launch one batch on an edge, whatever its size, such as `12ms`."""
    accuracy: dict[str, Share] = Field(min_length=1, max_length=MAX_TASKS)
    """Accuracy by task, from 0 to 1. The model gets no queries of a task that is not listed."""
    edge_overrides: Annotated[list[EdgeOverride], Field(max_length=MAX_EDGE_OVERRIDES), Unique("edge")] = Field([])
    """Figures that differ at some edges."""
    format: FormatName | None = None
    """How a detector lays out its boxes. It also sets the usual preprocessing. Without it, what the model's
    files say."""
    labels: Labels | None = None
    """The classes' names, by class number. Write `N/A` for a number that is not in use. Without it, what the model's
    files say."""
    inputs: Annotated[list[ModelInput], Field(max_length=MAX_TENSORS), Unique("name")] | None = None
    """Adapts the model's inputs to what callers send. One that is not listed keeps its own name and type."""
    outputs: Annotated[list[ModelOutput], Field(max_length=MAX_TENSORS), Unique("name")] | None = None
    """Adapts the model's outputs to what callers see. One that is not listed keeps its own name and type."""
    preprocess: Annotated[list[PreprocessEntry], Field(max_length=MAX_STEPS)] | None = None
    """The steps from what callers send to the model's `inputs`, in order. A task's `kind` adds the one that it
    needs."""
    postprocess: Annotated[list[PostprocessEntry], Field(max_length=MAX_STEPS)] | None = None
    """The steps from the model's `outputs` to the answer, in order. A task's `kind` adds the one that it needs."""
    execution_provider: ExecutionProvider | None = None
    """What the built-in server runs the model on. Without it, the CPU."""
    pod: PodOverrides | None = None
    """Changes to this model's pods, such as a GPU among its limits."""
    signature: Signature | None = None
    """The tensors of the model's file, before `inputs` and `outputs` adapt them. `tierwise profile -f` writes it, so
    that a model which does not fit its task is known before it is loaded."""
    latencies: Annotated[list[Latency], Field(max_length=32), Unique("deviceClass")] | None = None
    """What `tierwise profile -f` measured on each class of device."""
    agreement_with: dict[str, Name] | None = Field(None, max_length=MAX_TASKS)
    """By task: says that `accuracy` was measured without labels, and is agreement with the model named here."""
    confidence: Annotated[list[ConfidenceProfile], Field(max_length=MAX_TASKS), Unique("task")] | None = None
    """By task: what `tierwise profile -f --data` measured of this model as the first stage of a cascade."""

    @rule(
        f"self.runtime == '{BUILT_IN_RUNTIME}'"
        " || !(has(self.inputs) || has(self.outputs) || has(self.executionProvider))",
        "inputs, outputs and executionProvider work only with the built-in server; remove them, or runtime",
    )
    def _only_the_built_in_server_adapts(self) -> bool:
        settings = (self.inputs, self.outputs, self.execution_provider)
        return self.runtime == BUILT_IN_RUNTIME or all(setting is None for setting in settings)

    @rule(
        f"self.runtime == '{BUILT_IN_RUNTIME}' || !(has(self.preprocess) || has(self.postprocess) || has(self.format))",
        "preprocess, postprocess and format work only with the built-in server; remove them, or runtime",
    )
    def _only_the_built_in_server_has_steps(self) -> bool:
        return self.runtime == BUILT_IN_RUNTIME or (self.preprocess, self.postprocess, self.format) == (None,) * 3

    @property
    def recipe(self) -> Recipe:
        steps = ([entry.step for entry in entries or ()] for entries in (self.preprocess, self.postprocess))
        return Recipe(self.inputs or (), self.outputs or (), next(steps), next(steps), self.format, self.labels)


class ModelLibrarySpec(Schema):
    tasks: Annotated[list[Task], Field(min_length=1, max_length=MAX_TASKS), Unique("name")]
    """What apps can ask for."""
    models: Annotated[list[Model], Field(max_length=MAX_MODELS), Unique("name")]
    """The models to choose from."""
    runtimes: Annotated[list[Runtime], Field(max_length=16), Unique("name")] = Field([])
    """Other servers of the Open Inference Protocol, such as Triton or MLServer."""
    volumes: Annotated[list[Volume], Field(max_length=16), Unique("mountPath")] = Field([])
    """Volumes that hold model files."""

    # Counting the known tasks costs one look-up each, where searching for each listed task would exceed CEL's budget.
    @rule(
        "self.models.all(m, size(self.tasks.filter(t, t.name in m.accuracy)) == size(m.accuracy))",
        "a model's accuracy lists an unknown task; every key must be the name of one of spec.tasks",
    )
    def _tasks_are_known(self) -> bool:
        tasks = {task.name for task in self.tasks}
        for index, model in enumerate(self.models):
            for task in sorted(model.accuracy.keys() - tasks):
                message = f"model {model.name} lists a task that is not in spec.tasks; {suggest(task, tasks)}"
                raise RuleViolation(message, "models", index, "accuracy", task)
        return True

    @rule(
        f"self.models.all(m, m.runtime == '{BUILT_IN_RUNTIME}'"
        " || (has(self.runtimes) && self.runtimes.exists(r, r.name == m.runtime)))",
        f"a model names an unknown runtime; it must be {BUILT_IN_RUNTIME} or the name of one of spec.runtimes",
    )
    def _runtimes_are_known(self) -> bool:
        runtimes = {BUILT_IN_RUNTIME, *(runtime.name for runtime in self.runtimes)}
        for index, model in enumerate(self.models):
            if model.runtime not in runtimes:
                message = f"runtime {model.runtime} is not in spec.runtimes; {suggest(model.runtime, runtimes)}"
                raise RuleViolation(message, "models", index, "runtime")
        return True


class ModelLibrary(Resource):
    """A ModelLibrary lists the tasks that apps ask for and the models that can answer them."""

    kind: Literal["ModelLibrary"] = "ModelLibrary"
    spec: ModelLibrarySpec
    """The tasks, the models, and what serves them."""
