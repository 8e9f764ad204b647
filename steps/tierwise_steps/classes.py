"""The names of a model's classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tierwise_steps.context import METADATA, Export
from tierwise_steps.errors import ModelError
from tierwise_steps.schema import Labels, read_value
from tierwise_steps.tensors import FREE, Tensor, TensorSpec

_PLACEHOLDERS = frozenset({"", "n/a", "background", "__background__", "no object", "???"})
_MOST_CLASSES = 32768


def is_placeholder(label: str) -> bool:
    """Whether the label only keeps a number free, as for the gaps in COCO's 91 numbers or for the background."""
    return label.lower() in _PLACEHOLDERS


def read_labels(export: Export) -> list[str] | None:
    """From wherever Ultralytics, Geti, Hugging Face and timm write them."""
    config = export.config("config.json")
    for source, found in [
        (METADATA, export.literal("names")),
        (METADATA, export.metadata.get("model_info labels", "").split()),
        ("config.json", config.get("id2label") or config.get("label_names")),
    ]:
        if found:
            try:
                labels: list[str] = read_value(Labels, _by_number(found), "labels")
            except ValueError as error:
                raise ModelError(f"the class names in {source} cannot be used: {error}. Set `labels`") from None
            export.note_read(source, f"{len(labels):,} class names")
            return labels
    return None


def names_of(numbers: Tensor, labels: Sequence[str] | None) -> Tensor:
    """A class without a name goes by its number."""
    names = (labels[number] if labels and 0 <= number < len(labels) else str(number) for number in numbers.tolist())
    return np.array(list(names), object)


def check_count(labels: Sequence[str] | None, classes: int, tensor: TensorSpec) -> None:
    """Names that are too few or too many would be given to the wrong classes."""
    if labels and classes != FREE and classes != len(labels):
        raise ModelError(
            f"tensor {tensor} has {classes} classes, but `labels` names {len(labels)}. Give a name for each "
            "class number, with N/A for those that are not in use"
        )


def _by_number(names: Any) -> Any:
    if not isinstance(names, dict):
        return names
    numbered = {int(number): str(name) for number, name in names.items()}
    if max(numbered) >= _MOST_CLASSES:
        raise ValueError(f"a class number is above {_MOST_CLASSES - 1}")
    return [numbered.get(number, "N/A") for number in range(max(numbered) + 1)]
