"""Answers that have a value for each pixel: masks and depths."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.scorer import output

GRID = (96, 96)
"""Without labels, every model's answers are kept until the last has run, so only these rows and columns are."""


def read_map(outputs: Tensors, name: str) -> NDArray[Any]:
    """[height, width]: the values of the PNG in an output."""
    try:
        values = np.asarray(Image.open(io.BytesIO(output(outputs, name).item()), formats=["PNG"]))
    except (OSError, SyntaxError, TypeError, ValueError):
        raise Unsuitable(f"its output {name!r} must be one PNG file") from None
    if values.ndim != 2:
        raise Unsuitable(f"its output {name!r} must be a PNG with one channel, and has {values.shape[2]}")
    return values


def resampled(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Each pixel takes the value that is nearest to its centre."""
    if values.shape == shape:
        return values
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int) for new, old in zip(shape, values.shape, strict=True)
    )
    return np.asarray(values[np.ix_(rows, columns)])
