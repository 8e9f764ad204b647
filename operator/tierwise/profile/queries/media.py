"""A data set of pictures, sounds or texts, each of which is one query."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.queries.query import Dataset, Medium, Query, Unsuitable, required, with_batch_axis
from tierwise_steps.media import MEDIA, recognise

_Found = TypeVar("_Found")
_HEADER_BYTES = 64


@dataclass(frozen=True, kw_only=True)
class Media(Dataset):
    medium: Medium
    contents: Sequence[Path | str]  # files, or the texts themselves

    @classmethod
    def of_files(cls, medium: Medium, sizes: Mapping[Path, int], labels: Mapping[Path, Any], **fields: Any) -> "Media":
        """The files that have labels, or all if none has. `sizes` count their pixels or samples."""
        paths = list(labels or sizes)
        largest = max(range(len(paths)), key=lambda index: sizes[paths[index]])
        names, labelled = [str(path) for path in paths], list(labels.values()) or None
        return cls(names=names, labels=labelled, largest=largest, medium=medium, contents=paths, **fields)

    def query(self, index: int, inputs: Sequence[TensorSpec]) -> Query:
        needed, encoded = required(inputs) or inputs, self._encoded(index)
        if len(needed) == 1 and needed[0].medium == self.medium:
            return Query.of(needed[0].name, encoded, self.medium)
        if len(needed) == 1 and needed[0].datatype == "BYTES" and not needed[0].medium:
            # The model, or a step of the user's, reads the bytes by itself.
            return Query({needed[0].name: with_batch_axis(np.array(encoded, object), needed[0])})
        raise Unsuitable(why_unsuitable(self.medium, needed))

    def digests(self, index: int) -> set[bytes]:
        return {sha256(self._encoded(index)).digest()}

    def _encoded(self, index: int) -> bytes:
        content = self.contents[index]
        return content.encode(errors="replace") if isinstance(content, str) else read_file(content)


def why_unsuitable(medium: Medium, needed: Sequence[TensorSpec]) -> str:
    names, noun = [each.name for each in needed], MEDIA[medium].noun
    if len(needed) == 1 and needed[0].medium:
        return f"it takes a {MEDIA[needed[0].medium].noun}, and the data holds {noun}s; give other data"
    if medium == "text":
        return (
            f"it takes {names} as numbers, and the data holds texts; give the task a `kind`, such as Classification "
            "or Embedding, so that the model's tokenizer.json turns texts into tokens"
        )
    if medium == "audio":
        return f"it takes {names}, and the data holds sounds; give the task a `kind`, such as Transcription"
    if len(needed) != 1:
        return f"it needs the inputs {names}, and a picture is only one; give the task a `kind`, or give an .npz file"
    adapter = f"inputs: [{{name: {names[0]}, image: {{mean: [...], std: [...]}}}}]"
    return f"its input {names[0]!r} takes no pictures; give the task a `kind`, or the model {adapter}"


def read_file(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def medium_of(path: Path) -> str | None:
    """Files are told by their content, since endings are often wrong."""
    found = recognise(read_file(path, _HEADER_BYTES))
    return found.medium if found and found.readable else None


def inspect_files(
    source: Path,
    files: Sequence[Path],
    medium: Medium,
    inspect: Callable[[Path], _Found | None],
    progress: Callable[[str], None],
) -> dict[Path, _Found]:
    """What `inspect` finds in each file that the server can decode. It gives None for one that is damaged."""
    found, foreign, broken = {}, [], []
    for done, file in enumerate(files):
        progress(f"reading {source}: file {done + 1:,} of {len(files):,}")
        name = str(file.relative_to(source) if file.is_relative_to(source) else file)
        if medium_of(file) != medium:
            foreign.append(name)
        elif (facts := inspect(file)) is None:
            broken.append(name)
        else:
            found[file] = facts
    if foreign:
        warn(f"{source}: left out what is not {MEDIA[medium].formats}: {some(foreign)}")
    if broken:
        warn(f"{source}: left out {MEDIA[medium].noun}s that cannot be decoded: {some(broken)}")
    if not found:
        raise InputError(f"{source} holds no {MEDIA[medium].noun} that can be read as {MEDIA[medium].formats}")
    return found
