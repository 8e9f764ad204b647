"""JSON values that follow one another, as kubectl and jq print them, and as JSON Lines has them."""

import json
import re

from tierwise.errors import InputError
from tierwise.inputs.text import Text

# A JSON text sequence (RFC 7464), as `jq --seq` prints it, has this character before each value.
_RECORD_SEPARATOR = re.compile(r"^\x1e+(?=[{\[])", re.MULTILINE)
_ADJACENT = re.compile(r"[}\]]\s*[{\[]")
_NEXT_VALUE = re.compile(r"\s*(?=[{\[])")
_DOCUMENT_START = re.compile(r"(?:\A|^---(?=\s))\s*(?=[{\[])", re.MULTILINE)


def as_arrays(text: Text) -> str:
    """The content with each run of JSON values made one array, which YAML can read. Every line keeps its number."""
    content = _RECORD_SEPARATOR.sub("", text.content) if "\x1e" in text.content else text.content
    if not _ADJACENT.search(content):
        return content
    pieces, copied = [], 0
    for document in _DOCUMENT_START.finditer(content):
        start = document.end()
        if len(ends := _ends_of_values(content, start, text.name)) > 1:
            values = (content[first:last] for first, last in zip([start, *ends], ends, strict=False))
            pieces += [content[copied:start], "[", ",".join(values), "]"]
            copied = ends[-1]
    return "".join([*pieces, content[copied:]])


def _ends_of_values(content: str, position: int, name: str) -> list[int]:
    ends: list[int] = []
    decoder = json.JSONDecoder()
    while value := _NEXT_VALUE.match(content, position):
        try:
            _, position = decoder.raw_decode(content, value.end())
        except json.JSONDecodeError as error:
            if ends:
                raise InputError(f"{name}:{error.lineno}: not valid JSON: {error.msg}") from None
            break  # The document may be YAML in braces.
        except (RecursionError, ValueError):
            return [*ends, len(content)]  # The YAML reader says which limit the rest is past.
        ends.append(position)
    return ends
