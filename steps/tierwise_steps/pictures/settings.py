"""How a picture becomes a model's input."""

from dataclasses import dataclass
from typing import Annotated, Literal

from tierwise_steps.schema import Flag, Limits, Positive, Rule, Settings

Side = Annotated[int, Limits(ge=1, le=16384)]
Fit = Literal["Stretch", "Crop", "Letterbox"]
CropFraction = Annotated[float, Limits(gt=0, le=1)]
Interpolation = Literal["Bilinear", "Bicubic"]
ChannelOrder = Literal["RGB", "BGR"]

IMAGENET_MEAN, IMAGENET_STD = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]


@dataclass(frozen=True, kw_only=True)
class PictureSettings(Settings):
    size: Annotated[list[Side], Limits(min_length=2, max_length=2)] | None = None
    """The width and height that the model gets. Without it, the model's own, where those are fixed."""
    shorter_side: Side | None = None
    """For a model of free size, in place of `size`: the picture keeps its proportions, and its shorter side gets this
    length."""
    longer_side: Side | None = None
    """With or without `shorterSide`: the most that the longer side may then have."""
    multiple_of: Side | None = None
    """For a model of free size, without `size`: both sides are rounded to a multiple of this, such as 32."""
    fit: Fit | None = None
    """How a picture of other proportions gets that size: distorted, cut to its centre, or padded."""
    crop_fraction: CropFraction | None = None
    """With `Crop`: the share of the shorter side that is kept. Resizing to 256 and cropping to 224 is 0.875."""
    anchor: Literal["Centre", "TopLeft"] | None = None
    """With `Letterbox`: where the picture lies in the padding. Without it, in the centre."""
    pad_value: Annotated[int, Limits(ge=0, le=255)] | None = None
    """With `Letterbox`: the grey of the padding, from 0 to 255. Without it, 114, as the YOLO family is trained with."""
    interpolation: Interpolation | None = None
    """The filter for resizing. Both antialias."""
    reduced_decoding: Flag | None = None
    """Decodes a large JPEG at a half, a quarter or an eighth of its size, as long as that is enough for the model. It
    is much faster, and changes the scores slightly."""
    channel_order: ChannelOrder | None = None
    """The order of colours that the model expects."""
    max_value: Positive | None = None
    """The value of white before `mean` and `std` apply. Without it, 1, or 255 if they are plainly on that scale."""
    mean: Annotated[list[Annotated[float, Limits()]], Limits(min_length=1, max_length=3)] | None = None
    """Subtracted from the values: one number, or one for each channel. Without it, 0."""
    std: Annotated[list[Positive], Limits(min_length=1, max_length=3)] | None = None
    """What the values are then divided by: one number, or one for each channel. Without it, 1."""

    rules = (
        Rule(
            "(!has(self.mean) || size(self.mean) != 2) && (!has(self.std) || size(self.std) != 2)",
            "mean and std each take one number, or three: one for each channel",
            lambda self: all(values is None or len(values) != 2 for values in (self.mean, self.std)),
        ),
    )
