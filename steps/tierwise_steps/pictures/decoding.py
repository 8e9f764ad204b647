"""From a picture's file to upright 8-bit pixels, as a viewer would show them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import (
    BmpImagePlugin,
    ExifTags,
    GifImagePlugin,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from tierwise_steps.errors import RequestError
from tierwise_steps.media import IMAGE, Encoded, check_format
from tierwise_steps.tensors import require_memory

MAX_PIXELS = 8192 * 8192

# Pillow would import these at the first picture, when memory may be short.
_PLUGINS = (BmpImagePlugin, GifImagePlugin, JpegImagePlugin, PngImagePlugin, TiffImagePlugin, WebPImagePlugin)
_MODES = {1: "L", 3: "RGB", 4: "RGBA"}
# How to undo each EXIF orientation. From 5 on, width and height change places.
_TRANSPOSITIONS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_DECODER_BYTES_PER_PIXEL = 8  # the most that libjpeg or libwebp holds, beside Pillow's own copy
_START_OF_JPEG, _END_OF_JPEG = b"\xff\xd8", b"\xff\xd9"
# Two endings for a JPEG that lacks its own, each of bytes that are not image data, before and after restart markers.
_FILLERS = [
    filler + b"".join(bytes([0xFF, marker]) + filler for marker in range(0xD0, 0xD8)) + _END_OF_JPEG
    for filler in (b"\0" * 32, b"\xb5\x6a" * 16)
]

warnings.filterwarnings("ignore", module="PIL")  # A caller's damaged metadata must not fill the log.


def upright_size(file: Encoded) -> tuple[int, int]:
    """Width and height, from the header alone, so that a picture with too many pixels is refused at once."""
    with _opened(file) as image:
        return (image.height, image.width) if _orientation(image) >= 5 else image.size


def decode(file: Encoded, channels: int, reduce_to: tuple[int, int] | None = None) -> Image.Image:
    """With `reduce_to`, a JPEG is decoded at down to an eighth of its size, but no smaller than that, upright."""
    try:
        return _decode(file, channels, reduce_to)
    except RequestError:
        if file[:2] != _START_OF_JPEG or file[-2:] == _END_OF_JPEG:
            raise
        # Some cameras leave out the end marker. libjpeg would also take half a file with that marker added, so the
        # file gets two different endings. They give the same pixels only if the picture was complete before them.
        one, other = (_decode(bytes(file).rstrip(b"\xff") + filler, channels, reduce_to) for filler in _FILLERS)
        if one != other:
            raise
        return one


def _decode(file: Encoded, channels: int, reduce_to: tuple[int, int] | None) -> Image.Image:
    with _opened(file) as opened:
        orientation = _orientation(opened)
        if reduce_to:
            opened.draft(None, reduce_to[::-1] if orientation >= 5 else reduce_to)
        opened.load()
        image = _in_mode(opened, _MODES[channels])
    return image.transpose(_TRANSPOSITIONS[orientation]) if orientation in _TRANSPOSITIONS else image


@contextmanager
def _opened(file: Encoded) -> Iterator[Image.Image]:
    file_format = check_format(file, IMAGE)
    size = _webp_size(file)
    _check_pixels(size)
    try:
        image = Image.open(io.BytesIO(file), formats=[file_format.name])
        size = image.size
        _check_pixels(size)
        yield image
    except (MemoryError, RequestError):
        raise
    except Image.DecompressionBombError:
        raise _too_many_pixels() from None
    except Exception:  # Pillow's parsers raise many kinds.
        # libjpeg and libwebp report a failed allocation as they do a damaged file.
        require_memory(size[0] * size[1] * _DECODER_BYTES_PER_PIXEL)
        raise RequestError("the picture is damaged or cut short") from None


def _webp_size(file: Encoded) -> tuple[int, int]:
    """Read here, because Pillow allocates a WebP's canvas before it tells the size. (0, 0) for any other file."""

    def number(start: int, length: int) -> int:
        return int.from_bytes(file[start : start + length], "little")

    match bytes(file[8:16]):
        case b"WEBPVP8X":
            return number(24, 3) + 1, number(27, 3) + 1
        case b"WEBPVP8L":
            return (number(21, 4) & 0x3FFF) + 1, (number(21, 4) >> 14 & 0x3FFF) + 1
        case b"WEBPVP8 ":
            return number(26, 2) & 0x3FFF, number(28, 2) & 0x3FFF
    return 0, 0


def _check_pixels(size: tuple[int, int]) -> None:
    if size[0] * size[1] > MAX_PIXELS:
        raise _too_many_pixels()


def _too_many_pixels() -> RequestError:
    return RequestError(f"the picture has more than {MAX_PIXELS} pixels; scale it down", 413)


def _orientation(image: Image.Image) -> int:
    """The orientation that is left to undo. Pillow turns a TIFF by itself."""
    return 1 if image.format == "TIFF" else stated_orientation(image)


def stated_orientation(image: Image.Image) -> int:
    """As the picture's EXIF data gives it, or 1 for upright."""
    try:
        # The base class's method, because a PNG's own decodes the whole picture to look for metadata behind it.
        orientation = Image.Image.getexif(image).get(ExifTags.Base.Orientation)
    except Exception:  # Viewers show a picture whose metadata is damaged.
        return 1
    return orientation if isinstance(orientation, int) and orientation in _TRANSPOSITIONS else 1


def _in_mode(image: Image.Image, mode: str) -> Image.Image:
    if image.mode[0] in "IF":
        image = _in_eight_bits(image)
    if image.has_transparency_data and mode != "RGBA":
        # What is stored under a transparent pixel is arbitrary, and mostly black.
        layer = image if image.mode == "RGBA" else image.convert("RGBA")
        image = Image.new("RGB", layer.size, "white")
        image.paste(layer, mask=layer)
    return image if image.mode == mode else image.convert(mode)


def _in_eight_bits(grey: Image.Image) -> Image.Image:
    """Pillow's own conversion clips at 255, which would make 16 bits nearly all white, and floats nearly all black."""
    values = np.asarray(grey)
    if grey.mode.startswith("I;16"):
        return Image.fromarray((values >> 8).astype(np.uint8))
    # Floats and 32-bit integers do not declare their white, so it is the least usual one that covers the picture.
    values = np.nan_to_num(values).clip(0)
    white = next((white for white in (1, 255, 65535) if values.max() <= white), values.max())
    return Image.fromarray(np.rint(values * (255 / white)).astype(np.uint8))
