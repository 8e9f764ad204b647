import io
import random
import re
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps

from tests.steps.files import encoded, noise
from tierwise_steps.errors import RequestError
from tierwise_steps.pictures.decoding import decode, upright_size

pytestmark = pytest.mark.filterwarnings("ignore:::PIL")  # as the server does

KINDS = ["JPEG", "PNG", "WEBP", "TIFF"]
ORANGE = Image.new("RGB", (8, 8), (250, 120, 10))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("orientation", range(10))
def test_a_picture_is_turned_upright(kind, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    file = encoded(noise(6, 4), kind, exif=exif)
    expected = ImageOps.exif_transpose(Image.open(io.BytesIO(file))).copy()
    assert upright_size(file) == expected.size == ((4, 6) if 5 <= orientation <= 8 else (6, 4))
    assert np.array_equal(decode(file, 3), expected)


FILES = {
    "grey": (encoded(Image.new("L", (8, 8), 77), "JPEG"), (77, 77, 77)),
    "one bit": (encoded(Image.new("1", (8, 8), 1)), (255, 255, 255)),
    "16 bits": (encoded(Image.fromarray(np.full((8, 8), 77 * 257, np.uint16))), (77, 77, 77)),
    "CMYK": (encoded(ORANGE.convert("CMYK"), "JPEG"), (250, 120, 10)),
    "progressive": (encoded(ORANGE, "JPEG", progressive=True), (250, 120, 10)),
    "damaged EXIF": (encoded(ORANGE, "JPEG", exif=b"Exif\0\0nonsense"), (250, 120, 10)),
    "two views": (encoded(ORANGE, "MPO", save_all=True, append_images=[noise(8, 8)]), (250, 120, 10)),
    "animated": (encoded(ORANGE, "WEBP", save_all=True, append_images=[noise(8, 8)], lossless=True), (250, 120, 10)),
    "palette": (encoded(ORANGE.quantize()), (250, 120, 10)),
    "transparent palette": (encoded(ORANGE.quantize(), transparency=0), (255, 255, 255)),
    "opaque alpha": (encoded(ORANGE.convert("RGBA")), (250, 120, 10)),
    "half alpha": (encoded(Image.new("RGBA", (8, 8), (0, 0, 255, 128)), "WEBP", lossless=True), (127, 127, 255)),
    "BMP": (encoded(ORANGE, "BMP"), (250, 120, 10)),
    "GIF": (encoded(ORANGE, "GIF"), (250, 120, 10)),
    "compressed TIFF": (encoded(ORANGE, "TIFF", compression="tiff_lzw"), (250, 120, 10)),
    "TIFF of 16 bits": (encoded(Image.fromarray(np.full((8, 8), 77 * 257, ">u2")), "TIFF"), (77, 77, 77)),
    "TIFF of 32 bits": (encoded(Image.new("I", (8, 8), 77), "TIFF"), (77, 77, 77)),
    "TIFF of floats": (encoded(Image.new("F", (8, 8), 77 / 255), "TIFF"), (77, 77, 77)),
    "grey and alpha": (encoded(Image.new("LA", (8, 8), (0, 0))), (255, 255, 255)),
}


@pytest.mark.parametrize(("file", "colour"), FILES.values(), ids=FILES)
def test_every_colour_mode_looks_as_in_a_viewer(file, colour):
    assert decode(file, 3).getpixel((4, 4)) == pytest.approx(colour, abs=3)


def png_of(side):
    header = b"IHDR" + struct.pack(">II", side, side) + encoded(ORANGE)[24:29]
    return encoded(ORANGE)[:12] + header + struct.pack(">I", zlib.crc32(header)) + encoded(ORANGE)[33:]


@pytest.mark.parametrize(
    "file",
    [
        png_of(8193),
        png_of(2**30),
        encoded(ORANGE, "JPEG").replace(b"\x08\0\x08\0\x08\x03", b"\x08\x27\x10\x27\x10\x03"),
        encoded(ORANGE, "WEBP").replace(b"\x2a\x08\0\x08\0", b"\x2a\xff\x3f\xff\x3f"),
    ],
    ids=["png", "huge png", "jpeg", "webp"],
)
def test_too_many_pixels_are_refused_by_the_header_alone(file):
    with pytest.raises(RequestError, match="more than 67108864 pixels") as refusal:
        upright_size(file)
    assert refusal.value.status == 413


@pytest.mark.parametrize("kind", [*KINDS, "GIF", "BMP"])
def test_half_a_file_is_refused(kind):
    file = encoded(noise(64, 64), kind)
    with pytest.raises(RequestError) as refusal:
        decode(file[: len(file) // 2], 3)
    assert refusal.value.status == 400


def test_a_damaged_file_is_decoded_or_refused():
    chance, refused = random.Random(0), 0
    for file, _ in FILES.values():
        for _ in range(40):
            damaged = bytearray(file)
            damaged[chance.randrange(len(file))] = chance.randrange(256)
            try:
                assert decode(bytes(damaged), 3).mode == "RGB"
            except RequestError:
                refused += 1
    assert refused


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 2}], ids=str)
def test_a_jpeg_may_lack_its_end_marker_but_none_of_its_picture(options):
    file = encoded(noise(48, 32), "JPEG", **options)
    for ending in (b"", b"\xff", b"\0" * 100):
        assert np.array_equal(decode(file[:-2] + ending, 3), decode(file, 3))
    last_scan = file.rindex(b"\xff\xda")
    restarts = [found.start() for found in re.finditer(rb"\xff[\xd0-\xd7]", file)]
    for length in [*range(last_scan + 20, len(file) - 8, 7), *restarts]:
        with pytest.raises(RequestError, match="cut short"):
            decode(file[:length], 3)


@pytest.mark.parametrize(("start", "name"), [(b"\0\0\0\x18ftypheic", "HEIC"), (b"\0\0\0\x1cftypavif", "AVIF")])
def test_another_format_is_named_with_those_that_work(start, name):
    with pytest.raises(RequestError, match=f"not a JPEG, PNG, WebP, BMP, TIFF or GIF file, but {name}"):
        upright_size(start + bytes(100))
