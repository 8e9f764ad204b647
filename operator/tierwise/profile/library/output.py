"""The completed library as text, and what a user has to know besides."""

import json
import math
from collections.abc import Iterator
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import yaml

from tierwise.api import Model, ModelLibrary
from tierwise.api.library import BUILT_IN_RUNTIME
from tierwise.inputs.manifests.scalars import resolve
from tierwise.local.models import is_sample
from tierwise.planning.phrases import brief, some
from tierwise.profile.cascades.sentences import describe
from tierwise.profile.cost.figures import milliseconds, quantity
from tierwise.profile.library.complete import Completion
from tierwise.profile.library.draft import Draft

_ANNOTATION_BYTES = 256 * 1024  # `kubectl apply` keeps a copy of the whole resource in an annotation.


class _Dumper(yaml.SafeDumper):
    """Also quotes the text that only kubectl would take for something else, such as `1e9` and `y`."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        ambiguous = resolve(data) != data or data.lower() in ("y", "n")
        return self.represent_scalar("tag:yaml.org,2002:str", data, style='"' if ambiguous else None)


_Dumper.add_representer(str, _Dumper.represent_str)


def as_text(draft: Draft, form: str) -> str:
    if form == "json":
        return json.dumps(draft.document, indent=2)
    return yaml.dump(draft.document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=math.inf).rstrip()


def summary(draft: Draft, completion: Completion, device_class: str | None) -> Iterator[str]:
    for trial in completion.trials:
        entry, cost = draft.model(trial.candidate.name), trial.cost
        scores = [
            f"{'agreement' if task in entry.get('agreementWith', {}) else 'accuracy'} {value:.1%} on {task}"
            for task, value in entry["accuracy"].items()
        ]
        capacity = f"{milliseconds(cost.per_query)} a query ({brief(1 / cost.per_query)} a second)"
        yield f"{entry['name']}: {', '.join([str(entry['memory']), capacity, *scores])}"
        yield from (f"  {note}" for note in (*trial.candidate.notes, *cost.notes))
        for measured in completion.curves.get(entry["name"], ()):
            yield from (f"  {sentence}" for sentence in describe(measured))
    if completion.variants:
        yield from ("", *completion.variants, "")
    yield from completion.cloud
    models = draft.library.spec.models
    if others := [model.name for model in models if model.runtime != BUILT_IN_RUNTIME]:
        yield f"Kept as written, since another runtime serves them: {some(others)}."
    if local := [model.name for model in models if _is_only_here(model, draft.library)]:
        yield f"Pods cannot read the paths of {some(local)}. For a cluster, give URLs, or add the folder to `volumes`."
    if len(json.dumps(draft.document, separators=(",", ":"))) > _ANNOTATION_BYTES:
        yield "The library is too large for a plain `kubectl apply`. Use `kubectl apply --server-side`."
    if completion.flops_per_second:
        yield "\nFor the spec of this device's DeviceBudget:"
        if device_class:
            yield f"  deviceClass: {device_class}"
        yield f"  flopsPerSecond: {quantity(completion.flops_per_second, 6)}"


def _is_only_here(model: Model, library: ModelLibrary) -> bool:
    uri = urlsplit(model.uri)
    mounted = any(PurePosixPath(uri.path).is_relative_to(volume.mount_path) for volume in library.spec.volumes)
    return uri.scheme in ("", "file") and not (mounted or is_sample(model))
