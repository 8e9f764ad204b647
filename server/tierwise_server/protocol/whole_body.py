"""A picture, a sound or a text as a request's whole body, or in a form."""

import re

from tierwise_server.protocol import forms
from tierwise_server.task import Task
from tierwise_steps.errors import RequestError
from tierwise_steps.media import AUDIO, FILE, IMAGE, MEDIA, TEXT, Files, recognise
from tierwise_steps.tensors import BYTES

_JSON_OBJECT = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_CHARSET = re.compile(r';\s*charset="?([\w-]{1,40})', re.IGNORECASE)
_CURES = {
    IMAGE: "set `image` in the model's `inputs`",
    AUDIO: "give the task a `kind`",
    TEXT: "give the task a `kind`",
}


def files_in(body: memoryview, content_type: str, task: Task, *, is_raw: bool) -> dict[str, Files] | None:
    """The query's inputs, or None for a body that is the protocol's JSON or a raw tensor."""
    if forms.is_form(content_type):
        return _from_form(body, content_type, task)
    if not (sent := _medium(body, content_type.lower(), task, is_raw)):
        return None
    if not task.takes_files:
        raise RequestError(f"the task takes no {MEDIA[sent].noun}s: send a tensor, or {_CURES[sent]}")
    name = sole_input(task, f"a {MEDIA[sent].noun}")
    own = task.inputs[name].medium
    if own == TEXT and sent != TEXT:
        raise RequestError(f"input {name!r} takes a text, not a {MEDIA[sent].noun}")
    return {name: task.accept(name, [_in_utf8(body, content_type) if own == TEXT else body])}


def sole_input(task: Task, what: str) -> str:
    names = [name for name, spec in task.inputs.items() if spec.medium or not spec.optional] or list(task.inputs)
    if len(names) != 1:
        raise RequestError(f"{what} as the whole body needs a task with one input, but this one has {names}")
    return names[0]


def _medium(body: memoryview, content_type: str, task: Task, is_raw: bool) -> str | None:
    """curl sends everything as a URL-encoded form unless it is told otherwise, so the first bytes count too."""
    if (declared := content_type.partition("/")[0]) in (IMAGE, AUDIO):
        return declared
    media = {spec.medium for spec in task.inputs.values()}
    is_plain = content_type.startswith("text/plain")
    if media == {TEXT} and (is_plain or is_raw):
        return TEXT
    if not is_raw and _JSON_OBJECT.match(body):
        return None
    if (found := recognise(body)) and (not is_raw or found.medium in media):  # A raw tensor can begin with any bytes.
        return found.medium
    if "json" in content_type:
        return None
    if media == {TEXT}:
        raise RequestError("the body is not a JSON object; send a text with `Content-Type: text/plain`")
    if all(spec.medium and spec.datatype == BYTES for spec in task.inputs.values()):
        return next(iter(media), FILE)  # It takes only files, and its reader says what is wrong with this one.
    return TEXT if is_plain and media == {None} and not is_raw else None


def _from_form(body: memoryview, content_type: str, task: Task) -> dict[str, Files]:
    """Parts that are named after inputs, or else all the files. Other fields are ignored."""
    parts, names = forms.parts(body, content_type), [name for name, spec in task.inputs.items() if spec.medium]
    if not names:
        raise RequestError(f"the body is a form, and the task takes no files: send a tensor, or {_CURES[IMAGE]}")
    contents = {name: [part.content for part in parts if part.name == name] for name in names}
    if not any(contents.values()):
        contents = {sole_input(task, "a file"): [part.content for part in parts if part.is_file]}
    if not any(contents.values()):
        raise RequestError(f"the form holds no file; send one as `curl -F {names[0]}=@FILE` does")
    return {name: task.accept(name, files) for name, files in contents.items() if files}


def _in_utf8(text: memoryview, content_type: str) -> bytes | memoryview:
    charset = _CHARSET.search(content_type)
    if not charset or charset[1].lower() in ("utf-8", "utf8"):
        return text
    # Other codecs would be loaded at a caller's word, when memory may be short.
    if charset[1].lower() not in ("us-ascii", "iso-8859-1", "latin1", "utf-16", "windows-1252"):
        raise RequestError(f"the charset {charset[1]} is not read; send the text in UTF-8")
    try:
        return str(text, charset[1]).encode()
    except UnicodeError:
        raise RequestError(f"the text is not in {charset[1]}, as its Content-Type says") from None
