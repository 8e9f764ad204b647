"""A made-up query, for a model that comes without data."""

import io
import wave
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.profile.queries.query import Query, Tensor, dtype_of, fits, required

Shapes = Mapping[str | None, tuple[int, ...]]
"""Input name -> shape. None stands for a model's only input."""

MAX_VALUES = 32 * 2**20  # A larger tensor fits in no request, whatever its type.

_IMAGE_SHAPE = (1, 3, 224, 224)
_SEQUENCE_LENGTH = 128
_PICTURE_SIZE = (640, 480)
_SOUND_SECONDS, _SOUND_RATE = 5, 16_000
_TEXT = b"The quick brown fox jumps over the lazy dog near the bank of the river."


def make_up(inputs: Sequence[TensorSpec], shapes: Shapes) -> tuple[Query, dict[str, str]]:
    """A query with the given shapes, and what had to be guessed for each input. Optional inputs need a shape."""
    given = _by_name(inputs, shapes)
    chosen = [each for each in inputs if each.name in given or not each.optional] or list(inputs)
    tensors, guesses = {}, {}
    for each in chosen:
        if each.medium and each.name not in given:
            content, what = _MADE_UP[each.medium]()
            tensors[each.name], guesses[each.name] = np.array([content], object), f"{what} for {each.name}"
            continue
        shape = _checked(each, given[each.name]) if each.name in given else _usual_shape(each)
        tensors[each.name] = _tensor(each, shape)
        if each.datatype == "BYTES":
            guesses[each.name] = f"A short sentence for {each.name}"
        elif each.name not in given and -1 in each.shape[1:]:
            guesses[each.name] = f"The shape {each.name}={'x'.join(map(str, shape))}"
    return Query(tensors, chosen[0].medium if len(chosen) == 1 and not given else None), guesses


def _by_name(inputs: Sequence[TensorSpec], shapes: Shapes) -> dict[str, tuple[int, ...]]:
    names = [each.name for each in inputs]
    candidates = required(inputs) or inputs
    if None in shapes and len(candidates) != 1:
        example = f"{names[0]}={'x'.join(map(str, shapes[None]))}" if names else "NAME=1x128"
        raise InputError(f"the model has the inputs {names}; give each its own shape, as in --shape {example}")
    given = {name or candidates[0].name: shape for name, shape in shapes.items()}
    if unknown := sorted(given.keys() - set(names)):
        raise InputError(f"--shape names {unknown}, but the model's inputs are {names}")
    return given


def _usual_shape(of: TensorSpec) -> tuple[int, ...]:
    length = 1 if of.datatype == "BYTES" else _SEQUENCE_LENGTH
    usual = _IMAGE_SHAPE if len(of.shape) == len(_IMAGE_SHAPE) else (1, *[length] * len(of.shape))
    return tuple(usual[axis] if size < 0 else size for axis, size in enumerate(of.shape))


def _checked(of: TensorSpec, shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) == len(of.shape) - 1:  # The user left out the batch axis.
        shape = (max(of.shape[0], 1), *shape)
    if not fits(shape, of):
        raise InputError(f"--shape {list(shape)} does not fit input {of.name!r}, which is {of.shape} (-1 is free)")
    return shape


def _tensor(of: TensorSpec, shape: tuple[int, ...]) -> Tensor:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(f"input {of.name!r} of shape {list(shape)} is larger than the 32 MiB that the server takes")
    if of.datatype == "BYTES":
        return np.full(shape, _TEXT, object)
    if dtype_of(of.datatype).kind == "f":
        return np.asarray(np.random.default_rng(0).random(shape, np.float32), dtype_of(of.datatype))
    return np.ones(shape, dtype_of(of.datatype))  # valid as an index and as a mask


def _picture() -> tuple[bytes, str]:
    """Blurred noise, which compresses about as well as a photograph."""
    width, height = _PICTURE_SIZE
    noise = np.random.default_rng(0).integers(0, 256, (height // 16, width // 16, 3), np.uint8)
    Image.fromarray(noise).resize(_PICTURE_SIZE).save(encoded := io.BytesIO(), "JPEG", quality=85)
    return encoded.getvalue(), f"A JPEG of {width} by {height}"


def _sound() -> tuple[bytes, str]:
    noise = np.random.default_rng(0).normal(0, 1000, _SOUND_SECONDS * _SOUND_RATE).astype("<i2")
    with wave.open(encoded := io.BytesIO(), "wb") as file:
        file.setparams((1, noise.itemsize, _SOUND_RATE, len(noise), "NONE", ""))
        file.writeframes(noise.tobytes())
    return encoded.getvalue(), f"A WAV file of {_SOUND_SECONDS} seconds"


def _text() -> tuple[bytes, str]:
    return _TEXT, "A short sentence"


_MADE_UP = {"image": _picture, "audio": _sound, "text": _text}
