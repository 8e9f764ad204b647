"""The files in a `multipart/form-data` body, as `curl -F` and browsers send them. They are not copied."""

import re
from email.message import Message
from email.parser import BytesHeaderParser
from typing import NamedTuple

from tierwise_steps.errors import RequestError

_MOST_PARTS = 1024
_MOST_HEADER_BYTES = 8192
_END_OF_HEADERS = re.compile(rb"\r\n\r\n")


class Part(NamedTuple):
    name: str
    is_file: bool
    content: memoryview


def is_form(content_type: str) -> bool:
    return content_type.lower().startswith("multipart/")


def parts(body: memoryview, content_type: str) -> list[Part]:
    header = Message()
    header["Content-Type"] = content_type
    if not (boundary := header.get_boundary()):
        raise RequestError("the form's Content-Type has no boundary; let the HTTP client write that header")
    delimiter = re.compile(rb"--%b(--)?[ \t]*(?=\r\n|\Z)" % re.escape(boundary.encode(errors="replace")))
    found, start = list[Part](), None
    for match in delimiter.finditer(body):
        if start is not None:
            if body[match.start() - 2 : match.start()] != b"\r\n":
                continue
            if len(found) == _MOST_PARTS:
                raise RequestError(f"the form has more than {_MOST_PARTS} parts", 413)
            found.append(_part(body[start : match.start() - 2]))
        if match[1]:
            return found
        start = match.end()
    raise RequestError("the form is cut short, or does not have the boundary of its Content-Type")


def _part(text: memoryview) -> Part:
    if not (end := _END_OF_HEADERS.search(text, 0, _MOST_HEADER_BYTES)):
        raise RequestError("a part of the form has no headers")
    headers = BytesHeaderParser().parsebytes(bytes(text[2 : end.end()]))
    name = headers.get_param("name", "", "Content-Disposition")
    return Part(str(name), headers.get_filename() is not None, text[end.end() :])
