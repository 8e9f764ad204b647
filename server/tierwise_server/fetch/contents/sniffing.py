"""Recognising, by its first bytes, what arrives in a model's place."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from tierwise_server.fetch.contents.onnx_file import is_onnx
from tierwise_server.fetch.errors import Empty, FetchError, Placeholder

HEAD_BYTES = 1024
_MAX_PARSED_BYTES = 2**20  # A parsed tokenizer would take ten times its size in memory.
_START = rb"(?:\xef\xbb\xbf)?\s*"
_HTML = re.compile(
    _START
    + rb"(?:<\?xml[^>]*>\s*)?(?:<!--(?:(?!-->).)*-->\s*)*<(?:!doctype html|html|head|body|script|meta|title)[\s>]",
    re.IGNORECASE | re.DOTALL,
)
_TEXT = re.compile(_START + rb"([{<])[^\x00-\x08]*")
_JSON_START = re.compile(_START + rb"[{\[]")
_LFS_POINTER = re.compile(rb"version https://(?:git-lfs|hawser)\.github\.com/spec/")
_COMPRESSED = re.compile(rb"\x1f\x8b\x08|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!")
_ONNX_START = re.compile(rb"\x08[\x01-\x3f][\x12\x1a\x22\x28\x32\x3a\x42]")  # ir_version, then another field


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def refuse_placeholder(start: bytes, label: object, may_be_empty: bool = False) -> None:
    """Refuse what is no model of any format."""
    if not (start or may_be_empty):
        raise Empty(f"{label} is empty")
    if _HTML.match(start):
        raise Placeholder(
            f"{label} is an HTML page, not a model; use the address of the raw file, "
            "and if the site wants a sign-in, put credentials in the Secret that secretName names"
        )
    refuse_lfs_pointer(start, label)


def refuse_other_start_than_json(start: bytes, label: object) -> None:
    refuse_lfs_pointer(start, label)
    if not _JSON_START.match(start):
        raise Placeholder(f"{label} is not JSON")


def refuse_other_than_json(path: Path, label: object) -> None:
    """A large file is judged by its two ends alone."""
    refuse_other_start_than_json(head(path), label)
    with path.open("rb") as file:
        if path.stat().st_size > _MAX_PARSED_BYTES:
            file.seek(-HEAD_BYTES, os.SEEK_END)
            if file.read().rstrip().endswith((b"}", b"]")):
                return
        else:
            with suppress(ValueError, RecursionError):
                json.load(file)
                return
    raise Placeholder(f"{label} is not JSON")


def refuse_lfs_pointer(start: bytes, label: object) -> None:
    if _LFS_POINTER.match(start):
        raise FetchError(
            f"{label} is a Git LFS pointer, not the file itself; run `git lfs pull`, or use the download address "
            "(/resolve/ on Hugging Face, media.githubusercontent.com on GitHub)"
        )


def refuse_broken_onnx(path: Path, label: object) -> None:
    """For a file that should be ONNX. What is not plainly wrong is left to the runtime, which knows other formats."""
    start = head(path)
    if text := _TEXT.fullmatch(start):
        kind = "JSON" if text[1] == b"{" else "XML or HTML"
        raise FetchError(f"{label} is {kind}, not an ONNX model; use the address of the raw file")
    if _COMPRESSED.match(start):
        raise FetchError(f"{label} is compressed, but not as an archive that can be read; use .tar.gz or .zip")
    if _ONNX_START.match(start) and not is_onnx(path):
        raise FetchError(f"{label} is an ONNX file that is cut short; copy it to the source again")
