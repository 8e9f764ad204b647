"""From a pixel's 256 levels to the numbers that a model takes."""

import numpy as np

from tierwise_steps.errors import ModelError
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.tensors import Tensor, TensorSpec

_LARGE_STD = 16  # Divided by this, values from 0 to 1 would have no contrast left.


def value_tables(settings: PictureSettings, tensor: TensorSpec, channels: int) -> Tensor:
    """[channels, 256]: the model's value for each value of a pixel."""
    mean, std = settings.mean or [0], settings.std or [1]
    dtype, levels = tensor.datatype.dtype, np.tile(np.arange(256), (channels, 1))
    if dtype.kind != "f":
        where = f"tensor {tensor.name!r} is {tensor.datatype.name}"
        if dtype.kind not in "iu":
            raise ModelError(f"{where}, which cannot hold pixels from 0 to 255. Remove `image` from its entry")
        if set(mean) != {0} or set(std) != {1}:
            raise ModelError(f"{where}, so it gets the pixels as they are. Remove `image.mean` and `std`")
        return (levels - 128 if dtype == np.int8 else levels).astype(dtype)
    if channels == 1 and max(len(set(mean)), len(set(std))) > 1:
        raise ModelError(f"tensor {tensor.name!r} has one channel. Give `image.mean` and `std` one number each")
    values = levels / (255 / (settings.max_value or _implied_max_value(mean, std)))
    colours = values[:3]  # Alpha is not normalised.
    colours -= np.resize(mean, (len(colours), 1))
    colours /= np.resize(std, (len(colours), 1))
    return values.astype(dtype)


def _implied_max_value(mean: list[float], std: list[float]) -> float:
    """Model cards give `mean` and `std` for values from 0 to 1, or from 0 to 255, and seldom say which."""
    large_mean, large_std = max(mean) > 1, min(std) >= _LARGE_STD
    if (large_mean and min(std) < 1) or (large_std and any(mean) and not large_mean):
        raise ModelError(
            f"`mean` is {mean} and `std` is {std}, so one is for values from 0 to 1 and the other for values from 0 to "
            "255. Give both on one scale, or set `maxValue` to 1 or 255"
        )
    return 255 if large_mean or large_std else 1
