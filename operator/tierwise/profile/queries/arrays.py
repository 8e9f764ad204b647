"""An .npz file as a data set: an array for each input, perhaps one of labels, and one row for each query."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.profile.queries.labels import Boxes, as_classes
from tierwise.profile.queries.layouts.maps import as_depths, as_mask, is_black_and_white, mask_values, one_channel
from tierwise.profile.queries.media import why_unsuitable
from tierwise.profile.queries.npz import read_npz
from tierwise.profile.queries.query import (
    Dataset,
    Query,
    Tensor,
    Tensors,
    Unsuitable,
    dtype_of,
    required,
    with_batch_axis,
)
from tierwise_steps.media import MEDIA

LABEL = "label"
_NAMES_FOR_LABELS = ("label", "labels", "target", "targets", "y")
_CHANNELS = (1, 3, 4)
_LARGEST_NORMALISED = 16  # No usual preprocessing gives whole numbers that are larger.


@dataclass(frozen=True, kw_only=True)
class Arrays(Dataset):
    arrays: Tensors
    _doubted: set[str] = field(default_factory=set)  # the arrays that a warning has named

    def query(self, index: int, inputs: Sequence[TensorSpec]) -> Query:
        arrays, found, needed = self.arrays, list(self.arrays), required(inputs)
        if len(inputs) == len(found) == 1 and inputs[0].medium and inputs[0].datatype == "BYTES":
            arrays = {inputs[0].name: arrays[found[0]]}  # A task with a kind takes its one input under any name.
        if missing := [each.name for each in needed if each.name not in arrays]:
            takes_tokens = all(dtype_of(each.datatype).kind in "iu" and not each.medium for each in needed)
            if takes_tokens and all(_row(array, index).dtype.kind == "U" for array in arrays.values()):
                raise Unsuitable(why_unsuitable("text", needed))
            raise Unsuitable(f"it needs the inputs {missing}, but the arrays are {found}; rename the arrays or inputs")
        given = [each for each in inputs if each.name in arrays]
        if not given:
            raise Unsuitable(f"it has none of the inputs {found}; rename the arrays or inputs")
        for name in arrays.keys() - {each.name for each in given}:
            if self.labels is None and name.lower() in _NAMES_FOR_LABELS:
                raise Unsuitable(f"it has no input {name!r}; if that array holds the labels, name it {LABEL!r}")
        tensors = {each.name: _tensor(_row(arrays[each.name], index), each) for each in given}
        for each in given:
            self._doubt_pixels(each, tensors[each.name])
        only = tensors[given[0].name]
        return Query(tensors, given[0].medium if len(given) == 1 and only.dtype == object and only.size == 1 else None)

    def _doubt_pixels(self, of: TensorSpec, tensor: Tensor) -> None:
        if not of.image or tensor.dtype.kind != "f" or of.name in self._doubted:
            return
        if tensor.min(initial=0) >= 0 and tensor.max(initial=0) > _LARGEST_NORMALISED and not (tensor % 1).any():
            self._doubted.add(of.name)
            warn(
                f"the array {of.name!r} seems to hold pixels, but is sent without preprocessing because it is not "
                "uint8; if it does hold pixels, save it as uint8"
            )

    def digests(self, index: int) -> set[bytes]:
        """Of the whole query and of each input, but for inputs such as masks and sizes, which unrelated data shares."""
        rows = [_row(array, index) for array in self.arrays.values()]
        each = [sha256(_content(row)).digest() for row in rows]
        telling = (row.dtype.kind not in "biuf" or np.unique(row).size > 2 for row in rows)
        return {sha256(b"".join(sorted(each))).digest(), *compress(each, telling)}


def read_arrays(path: Path, kind: str | None = None, *, has_scorer: bool = False) -> Arrays:
    arrays = read_npz(path)
    counts = {name: len(array) if array.ndim else 0 for name, array in arrays.items()}
    if len(set(counts.values())) > 1 or not all(counts.values()):
        raise InputError(f"{path}: each array needs one row for each query, but the numbers of rows are {counts}")
    names = [f"{path}, row {row}" for row in range(max(counts.values()))]
    written = arrays.pop(LABEL, None)
    if not arrays:
        raise InputError(f"{path} holds only labels; add an array for each input, under the name that callers use")
    if written is None:
        return Arrays(arrays=arrays, names=names)
    if kind == "Transcription":
        return Arrays(arrays=arrays, names=names, labels=[str(_label(value)) for value in written])
    if kind in ("Detection", "Segmentation", "Depth") and not has_scorer:
        rows = {f"{name} of {LABEL!r}": _row(written, index) for index, name in enumerate(names)}
        return Arrays(arrays=arrays, names=names, labels=_picture_labels(path, kind, rows))
    labels, classes = as_classes([_label(value) for value in written])
    return Arrays(arrays=arrays, names=names, labels=labels, classes=classes)


def _picture_labels(path: Path, kind: str, rows: Tensors) -> list[Any]:
    """`rows` go by what messages call them."""
    if kind == "Detection":
        return [_boxes(row, title) for title, row in rows.items()]
    readers = {title: partial(one_channel, row, title) for title, row in rows.items()}
    if kind == "Depth":
        depths = [as_depths(read, title) for title, read in readers.items()]
        for title in (title for title, each in zip(rows, depths, strict=True) if not each.load().any()):
            raise InputError(f"{title} has no depth above 0; remove the row")
        return depths
    values = {title: mask_values(read(), title) for title, read in readers.items()}
    white = is_black_and_white(set().union(*values.values()), str(path))
    return [as_mask(read, values[title], white, {}) for title, read in readers.items()]


def _boxes(row: Tensor, title: str) -> Boxes:
    """A box of a negative class is padding."""
    if row.size and (row.dtype.kind not in "iuf" or row.shape[-1:] != (5,) or (row[..., 4] % 1).any()):
        raise InputError(f"{title} must be [boxes, 5]: x1, y1, x2 and y2 in pixels, and the class's number")
    boxes = row.reshape(-1, 5)[row.reshape(-1, 5)[:, 4] >= 0]
    return Boxes.of(boxes[:, :4], boxes[:, 4].astype(int).tolist())


def _label(value: Any) -> Any:
    """A plain number or text if it is one value, whatever its shape."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _row(array: Tensor, index: int) -> Tensor:
    """In an array of objects, a row may be text, a picture's bytes, or a list or an array of its own length."""
    row = array[index]
    if isinstance(row, bytes):
        return np.array(bytes(row), object)  # NumPy's own type for bytes drops the zeros at the end.
    try:
        return np.asarray(row.tolist() if isinstance(row, np.ndarray) and row.dtype == object else row)
    except ValueError:
        raise InputError(f"row {index} of the data has parts of different lengths; pad them") from None


def _tensor(row: Tensor, of: TensorSpec) -> Tensor:
    if row.dtype.kind in "SU" or (row.ndim == 0 and isinstance(row.item(), bytes)):
        if not (of.medium or of.datatype == "BYTES"):
            raise Unsuitable(f"{why_unsuitable('text', [of])}, or tokenise them first")
        encoded = np.array([_bytes(value) for value in row.flat], object)
        return encoded if of.medium else with_batch_axis(encoded.reshape(row.shape), of)
    if of.image and row.dtype == np.uint8 and (pixels := _pixels(row)) is not None:
        # Sent as a tensor, raw pixels would skip the resizing and the normalisation.
        Image.fromarray(pixels).save(png := io.BytesIO(), "PNG")
        return np.array([png.getvalue()], object)
    if of.medium and of.datatype == "BYTES":
        forms = {"image": "uint8 pixels, or each file's bytes", "audio": "each file's bytes", "text": "the texts"}
        found = f"{row.dtype} of shape {list(row.shape)}"
        raise Unsuitable(f"it takes a {MEDIA[of.medium].noun}, but a row is {found}; save {forms[of.medium]}")
    if row.dtype.kind not in "biuf" or of.datatype == "BYTES":
        raise Unsuitable(f"its input {of.name!r} takes {of.datatype}, but the array holds {row.dtype}")
    with np.errstate(all="ignore"):
        cast = row.astype(dtype_of(of.datatype))
    if dtype_of(of.datatype).kind != "f" and not np.array_equal(cast, row):
        raise Unsuitable(f"its input {of.name!r} takes {of.datatype}, and the array holds values that are not")
    return with_batch_axis(cast, of)


def _pixels(row: Tensor) -> Tensor | None:
    """[height, width] or [height, width, channels], from a row with its channels first or last."""
    if row.ndim == 4 and len(row) == 1:
        row = row[0]
    if row.ndim == 3 and row.shape[-1] not in _CHANNELS and len(row) in _CHANNELS:
        row = np.moveaxis(row, 0, -1)
    if row.ndim == 3 and row.shape[-1] == 1:
        row = row[..., 0]
    return row if row.size and (row.ndim == 2 or (row.ndim == 3 and row.shape[-1] in _CHANNELS)) else None


def _bytes(value: str | bytes) -> bytes:
    return value.encode(errors="replace") if isinstance(value, str) else bytes(value)


def _content(row: Tensor) -> bytes:
    """The same for the same values, whatever their type and shape."""
    if row.dtype.kind in "biuf":
        return row.astype(np.float64).tobytes()
    return b"".join(_bytes(value if isinstance(value, bytes) else str(value)) for value in row.flat)
