"""A ModelLibrary in which whatever can be measured may be missing."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from tierwise.api import Model, ModelLibrary
from tierwise.api.library import BUILT_IN_RUNTIME
from tierwise.api.meta import GROUP
from tierwise.errors import InputError
from tierwise.inputs.manifests import ErrorList, Manifest, files, read_manifests, resolve_relative_uris

Fields = dict[str, Any]

VARIANTS = f"{GROUP}/variants"  # an annotation that holds `Draft.variants` as JSON

# They let the draft be checked as any library is, and never reach the output.
_TASK_STAND_INS = {"inputBytes": 1}
_MODEL_STAND_INS = {"memory": 1, "flopsPerQuery": 1}


@dataclass(frozen=True)
class Draft:
    document: Fields
    """As it was written, but with absolute paths. Measurements are written into it."""
    library: ModelLibrary
    """The same, checked, with stand-ins for what is missing. A model that lists no task has them all."""
    variants: dict[str, str] = field(default_factory=dict)
    """By each model that `--variants` has made: its original, which the user may have removed since."""
    others: Sequence[Manifest] = ()
    """The other objects in the same files, unchecked."""

    def task(self, name: str) -> Fields:
        return _named(self.document["spec"]["tasks"], name)

    def model(self, name: str) -> Fields:
        return _named(self.document["spec"]["models"], name)

    def written_accuracy(self, model: str, task: str) -> float | None:
        accuracy: float | None = self.model(model).get("accuracy", {}).get(task)
        return accuracy

    def with_only(self, entry: Fields) -> "Draft":
        """A draft in which to prepare a model that may never join this one."""
        return Draft({"spec": self.document["spec"] | {"models": [entry]}}, self.library)

    def add_variant(self, entry: Fields, model: Model, original: str) -> None:
        self.document["spec"]["models"].append(entry)
        self.library.spec.models.append(model)
        self.variants[model.name] = original
        _record_variants(self)


def stand_in_model(entry: Fields) -> Fields:
    """An entry that lists its tasks, with stand-ins for the figures that are yet to be measured."""
    return _MODEL_STAND_INS | entry | {"accuracy": dict.fromkeys(entry["accuracy"], 0)}


def _named(entries: Sequence[Fields], name: str) -> Fields:
    return next(entry for entry in entries if entry["name"] == name)


def read_draft(paths: Sequence[str]) -> Draft:
    """The one ModelLibrary in these files."""
    errors = ErrorList()
    objects = read_manifests(files(paths), errors)
    manifests = [each for each in objects if each.kind == "ModelLibrary"]
    errors.raise_any()
    if not manifests:
        raise InputError(f"there is no ModelLibrary in {', '.join(paths)}; `> FILE` empties FILE before it is read")
    if len(manifests) > 1:
        places = " and ".join(each.place() for each in manifests[:2])
        raise InputError(f"there are several ModelLibraries, at {places}; give a file that holds one")
    written = _copy(manifests[0])
    written.data.pop("status", None)
    resolve_relative_uris(written, quietly=True)
    library = errors.parse(_with_stand_ins(written, errors), ModelLibrary, "default")
    errors.raise_any()
    assert library
    others = [each for each in objects if each.kind != "ModelLibrary"]
    draft = Draft(written.data, library, _recorded_variants(written.data, library), others)
    _record_variants(draft)
    return draft


def _recorded_variants(document: Fields, library: ModelLibrary) -> dict[str, str]:
    """Without the names of models that have left the library, which the user may give to others."""
    recorded = None
    with suppress(TypeError, ValueError):
        recorded = json.loads((document["metadata"].get("annotations") or {}).get(VARIANTS, "{}"))
    if not (isinstance(recorded, dict) and all(isinstance(original, str) for original in recorded.values())):
        raise InputError(f'the annotation {VARIANTS} must be like \'{{"nano-int8": "nano"}}\'; correct or remove it')
    return {model.name: recorded[model.name] for model in library.spec.models if model.name in recorded}


def _record_variants(draft: Draft) -> None:
    metadata = draft.document["metadata"]
    if draft.variants:
        metadata.setdefault("annotations", {})[VARIANTS] = json.dumps(draft.variants)
    elif metadata.get("annotations"):
        metadata["annotations"].pop(VARIANTS, None)


def _copy(manifest: Manifest) -> Manifest:
    """Through JSON, because `deepcopy` would keep two models sharing what a YAML anchor gave to both."""
    return replace(manifest, data=json.loads(json.dumps(manifest.data)))


def _with_stand_ins(written: Manifest, errors: ErrorList) -> Manifest:
    filled = _copy(written)
    tasks = _entries(filled, "tasks").values()
    for task in tasks:
        task.update(_TASK_STAND_INS | task)
    for index, model in _entries(filled, "models").items():
        if model.get("runtime", BUILT_IN_RUNTIME) != BUILT_IN_RUNTIME:
            for name in (*_MODEL_STAND_INS, "accuracy"):
                if name not in model:
                    cure = "is required, since only the built-in runtime's models are measured; write it in"
                    errors.add(written, ("spec", "models", index, name), cure)
        model.update(_MODEL_STAND_INS | model)
        listed = model.get("accuracy") or {str(task.get("name")): None for task in tasks}
        if isinstance(listed, dict):
            model["accuracy"] = {task: 0 if value is None else value for task, value in listed.items()}
    return filled


def _entries(manifest: Manifest, name: str) -> dict[int, Fields]:
    """The maps in a list of the spec, by position. What else it holds is left for the check to report."""
    entries = manifest.field("spec", name)
    return {n: e for n, e in enumerate(entries if isinstance(entries, list) else []) if isinstance(e, dict)}
