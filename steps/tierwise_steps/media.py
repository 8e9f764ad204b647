"""What callers send in place of tensors: pictures, sounds, texts and other files."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tierwise_steps.errors import RequestError
from tierwise_steps.tensors import BYTES, Tensor, TensorSpec

Encoded = bytes | memoryview

IMAGE, TEXT, AUDIO, FILE = "image", "text", "audio", "file"
MAX_TEXT_BYTES = 256 * 1024


class Medium(NamedTuple):
    noun: str
    formats: str = ""  # those that are read, where only some are


MEDIA = {
    IMAGE: Medium("picture", "JPEG, PNG, WebP, BMP, TIFF or GIF"),
    AUDIO: Medium("sound", "WAV, FLAC, Ogg or MP3"),
    TEXT: Medium("text"),
    FILE: Medium("file"),
}


class FileFormat(NamedTuple):
    name: str
    medium: str
    readable: bool = True


_SIGNATURES = [
    (re.compile(signature, re.DOTALL), file_format)
    for signature, file_format in [
        (rb"\xff\xd8\xff", FileFormat("JPEG", IMAGE)),
        (rb"\x89PNG\r\n\x1a\n", FileFormat("PNG", IMAGE)),
        (rb"RIFF....WEBP", FileFormat("WEBP", IMAGE)),
        (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", FileFormat("BMP", IMAGE)),
        (rb"II[*+]\0|MM\0[*+]", FileFormat("TIFF", IMAGE)),
        (rb"GIF8[79]a", FileFormat("GIF", IMAGE)),
        (rb"....ftypavi[fs]", FileFormat("AVIF", IMAGE, readable=False)),
        (rb"....ftyp(?:he[iv][cxms]|m[is]f1)", FileFormat("HEIC", IMAGE, readable=False)),
        (rb"\0\0\0\x0cJXL ", FileFormat("JPEG XL", IMAGE, readable=False)),
        (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", FileFormat("JPEG 2000", IMAGE, readable=False)),
        (rb"P[56]\s+(?:#[^\n]*\s+)?\d+\s+\d+\s", FileFormat("Netpbm", IMAGE, readable=False)),
        (rb"(?:RIF[FX]|RF64)....WAVE", FileFormat("WAV", AUDIO)),
        (rb"fLaC", FileFormat("FLAC", AUDIO)),
        (rb"OggS\0", FileFormat("Ogg", AUDIO)),
        (rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", FileFormat("MP3", AUDIO)),
        (rb"....ftypM4A|\xff[\xf1\xf9]", FileFormat("AAC", AUDIO, readable=False)),
        (rb"\x1a\x45\xdf\xa3", FileFormat("WebM", AUDIO, readable=False)),
    ]
]


def recognise(content: Encoded) -> FileFormat | None:
    """The format of a picture or a sound, from its first bytes."""
    return next((file_format for signature, file_format in _SIGNATURES if signature.match(content)), None)


def check_format(content: Encoded, medium: str) -> FileFormat:
    """Raises a RequestError that lists the formats which work, unless the file is in one of them."""
    found = recognise(content)
    if found and found.readable and found.medium == medium:
        return found
    noun, formats = MEDIA[medium]
    raise RequestError(f"the {noun} is not a {formats} file" + (f", but {found.name}" if found else ""))


def input_spec(name: str, medium: str) -> TensorSpec:
    return TensorSpec(name, BYTES, (None,), medium=medium)


def inspect_texts(texts: Sequence[Encoded]) -> int:
    """Checks that each is within the limit and in UTF-8, and gives their size."""
    for text in texts:
        if len(text) > MAX_TEXT_BYTES:
            raise RequestError(f"a text may have at most {MAX_TEXT_BYTES} bytes; send it in parts", 413)
        try:
            str(text, "utf-8")
        except UnicodeDecodeError:
            raise RequestError("the text is not UTF-8") from None
    return sum(map(len, texts))


@dataclass(frozen=True)
class Files:
    """The pictures, sounds or texts that a caller has sent for one input."""

    contents: Sequence[Encoded]
    nbytes: int = 0  # about the size of the tensors that they will become, from which a run's time is estimated


@dataclass(frozen=True)
class Deferred:
    """Stands in for a tensor that is made of files only when its run begins, since it is 40 times their size.

    It has that tensor's shape and size, and is cut into rows alike.
    """

    files: Sequence[Encoded]
    row_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Callable[[Encoded, Tensor], None]  # writes one file into one row
    has_rows: bool = True  # False for a model without a batch axis, whose tensor is the one row itself

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.files), *self.row_shape) if self.has_rows else self.row_shape

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, rows: slice) -> "Deferred":
        return replace(self, files=self.files[rows])

    def tensor(self) -> Tensor:
        rows = np.empty((len(self.files), *self.row_shape), self.dtype)
        for file, row in zip(self.files, rows, strict=True):
            self.fill(file, row)
        return rows.reshape(self.shape)


def as_tensor(value: Tensor | Deferred) -> Tensor:
    return value.tensor() if isinstance(value, Deferred) else value
