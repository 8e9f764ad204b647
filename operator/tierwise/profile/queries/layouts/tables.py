"""A table with a row for each query: a text, or the name of a picture's or a sound's file, and perhaps its label."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tierwise.errors import InputError
from tierwise.inputs import warn
from tierwise.planning.phrases import some
from tierwise.profile.queries.folders import held_out_file, locate
from tierwise.profile.queries.labels import as_classes
from tierwise.profile.queries.layouts.records import TABLES, Records, read_records
from tierwise.profile.queries.media import Media, medium_of
from tierwise.profile.queries.pictures import inspect_pictures, picture_set
from tierwise.profile.queries.sounds import inspect_sounds

_FILE = ("file_name", "audio_filepath", "path", "file", "filename", "filepath", "wav_filename", "audio", "image")
_TEXT = (
    *("text", "sentence", "transcription", "transcript", "utterance"),
    *("review", "content", "message", "comment", "tweet", "query", "question", "body"),
)
_LABEL = ("label", "labels", "class", "category", "sentiment", "intent", "target")
_NO_VALUE = re.compile(r"|nan|NaN|#N/A|#[A-Z/0]+[!?]")  # as pandas and spreadsheets write it
_FOLDERS = ("", "clips", "audio", "wavs", "images", "../audio", "..")


def find_table(root: Path, files: Sequence[Path]) -> Path | None:
    """The table among a folder's files. Hugging Face's name for it is `metadata`."""
    tables = [file for file in files if file.suffix.lower() in TABLES]
    tables = (
        [file for file in tables if file.stem.lower() == "metadata" and file.suffix.lower() != ".json"]
        or [file for file in tables if file.suffix.lower() != ".json" or "manifest" in file.name.lower()]
        or tables
    )
    if len(tables) > 1:
        names = [str(file.relative_to(root)) for file in tables]
        raise InputError(f"{root} holds several tables, {some(names)}; give one, such as {held_out_file(tables)}")
    return tables[0] if tables else None


def read_table(file: Path, kind: str | None, progress: Callable[[str], None]) -> Media:
    records = read_records(file, [_FILE, _TEXT, _LABEL])
    files, texts = records.column(_FILE), records.column(_TEXT)
    names = list(records.texts(files).values()) if files else []
    paths = dict(zip(records.rows, locate(names, (file.parent / each for each in _FOLDERS)), strict=False))
    if first := next(filter(None, paths.values()), None):
        medium = "audio" if kind == "Transcription" else medium_of(first)
        if medium or not texts:
            return _of_files(records, paths, medium == "audio", kind, progress)
    if files and (kind == "Transcription" or not texts):
        raise InputError(f"{file}: found none of its files ({some(names)}); put them beside it")
    if kind == "Transcription" or not texts:
        needed = "file_name" if kind == "Transcription" else "text"
        raise InputError(f"{file} has the columns {some(records.columns)}; its header needs a column `{needed}`")
    return _of_texts(records, texts, kind)


def _of_texts(records: Records, column: str, kind: str | None) -> Media:
    texts = records.texts(column)
    if empty := [str(line) for line, text in texts.items() if not text]:
        if len(empty) == len(texts):
            raise InputError(f"{records.file}: the column {column} is empty; put a text in each row")
        warn(f"{records.file}: left out the rows that have no {column}, on lines {some(empty)}")
    lines = [line for line, text in texts.items() if text]
    labels, classes = _classes(records, lines, kind, column)
    names, contents = [f"{records.file}:{line}" for line in lines], [texts[line] for line in lines]
    return Media(names=names, labels=labels or None, classes=classes, medium="text", contents=contents)


def _of_files(
    records: Records,
    paths: Mapping[int, Path | None],
    are_sounds: bool,
    kind: str | None,
    progress: Callable[[str], None],
) -> Media:
    file = records.file
    if missing := [str(line) for line, path in paths.items() if not path]:
        warn(f"{file}: left out the rows whose files are not there, on lines {some(missing)}")
    lines: dict[Path, int] = {}
    for line, path in paths.items():
        if records.rows[line].get("offset") not in (None, "", 0, "0", "0.0") or path in lines:
            raise InputError(f"{file}:{line}: each row needs a whole file of its own; cut {path} into its parts")
        lines |= {path: line} if path else {}
    if not are_sounds:
        pictures = inspect_pictures(file.parent, list(lines), progress)
        labels, classes = _classes(records, [lines[path] for path in pictures], kind, records.column(_FILE))
        return picture_set(pictures, dict(zip(pictures, labels, strict=False)), classes=classes)
    sounds = inspect_sounds(file.parent, list(lines), progress)
    if (column := records.column(_TEXT)) and (kind == "Transcription" or not (kind or records.column(_LABEL))):
        transcripts = records.texts(column)
        return Media.of_files("audio", sounds, {path: transcripts[lines[path]] for path in sounds})
    if kind == "Transcription":
        warn(f"{file} has no transcripts; if they are in {some(records.columns)}, call that column `text`")
        return Media.of_files("audio", sounds, {})
    labels, classes = _classes(records, [lines[path] for path in sounds], kind, records.column(_FILE))
    return Media.of_files("audio", sounds, dict(zip(sounds, labels, strict=False)), classes=classes)


def _classes(records: Records, lines: Sequence[int], kind: str | None, used: str | None) -> tuple[list[Any], list[str]]:
    """The labels of these rows, or none, and the classes' names."""
    column = records.column(_LABEL)
    if not column:
        if kind != "Embedding" and (others := [name for name in records.columns if name and name != used]):
            warn(f"{records.file} has no labels; if they are in {some(others)}, call that column `label`")
        return [], []
    labels = records.texts(column)
    if not any(labels.values()):
        return [], []
    if empty := next((line for line in lines if _NO_VALUE.fullmatch(labels[line])), None):
        raise InputError(f"{records.file}:{empty}: the {column} is missing; give one, or remove the row")
    return as_classes([labels[line] for line in lines])
