"""What `--data TASK=PATH` names, recognised from what it holds."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tierwise.api import Task
from tierwise.errors import InputError
from tierwise.inputs.text import read_text
from tierwise.profile.queries.arrays import read_arrays
from tierwise.profile.queries.folders import check_one_split, files_under, query_files
from tierwise.profile.queries.layouts.class_folders import read_classes
from tierwise.profile.queries.layouts.coco import find_coco
from tierwise.profile.queries.layouts.descriptions import YAML
from tierwise.profile.queries.layouts.records import TABLES
from tierwise.profile.queries.layouts.tables import find_table, read_table
from tierwise.profile.queries.layouts.transcripts import read_transcripts
from tierwise.profile.queries.media import Media, medium_of
from tierwise.profile.queries.picture_sets import read_pictures
from tierwise.profile.queries.query import Dataset
from tierwise.profile.queries.sounds import inspect_sounds
from tierwise_steps.kinds import KINDS

_MEDIUM = {name: kind.media[0] for name, kind in KINDS.items() if len(kind.media) == 1}
_FILES_TO_TELL_BY = 100
_CHOICES = "a folder of pictures, sounds or texts, COCO's .json, a data.yaml, a .csv, .tsv or .jsonl table, or an .npz"

_Progress = Callable[[str], None]


def read_data(path: Path, task: Task, progress: _Progress, *, has_scorer: bool = False) -> Dataset:
    """With `has_scorer`, the labels are those for a user's scorer, which gets a label file's text as it is."""
    if not path.exists():
        raise InputError(f"--data: there is no {path}; give {_CHOICES}")
    data = (_read_folder if path.is_dir() else _read_file)(path, task, progress, has_scorer)
    # No built-in measure reads an embedding's labels.
    return replace(data, labels=None, classes=()) if task.kind == "Embedding" and not has_scorer else data


def _read_file(file: Path, task: Task, progress: _Progress, has_scorer: bool) -> Dataset:
    ending = file.suffix.lower()
    if ending in YAML or find_coco(file):
        if task.kind == "Transcription":
            raise InputError(f"{file} lists pictures, and task {task.name} takes sounds; give sounds with transcripts")
        return read_pictures(file, task, progress, has_scorer=has_scorer)
    if ending in (*TABLES, ".txt") and _MEDIUM.get(task.kind or "") == "image":
        raise InputError(f"{file} is a table, and task {task.name} takes pictures; give the folder that holds them")
    if ending in TABLES:
        return read_table(file, task.kind, progress)
    if ending == ".txt":
        return _read_lines(file, task)
    if ending in (".parquet", ".arrow", ".xlsx", ".xls", ".ods"):
        raise InputError(f"--data cannot read {file}; save the table as .csv or .jsonl")
    if medium_of(file):
        raise InputError(f"{file} is only one query; give the folder that holds it and others")
    return read_arrays(file, task.kind, has_scorer=has_scorer)


def _read_folder(root: Path, task: Task, progress: _Progress, has_scorer: bool) -> Dataset:
    medium = _MEDIUM.get(task.kind or "") or _commonest_medium(root)
    if medium == "image":
        return read_pictures(root, task, progress, has_scorer=has_scorer)
    return _read_sounds(root, task, progress, has_scorer) if medium == "audio" else _read_texts(root, task, progress)


def _commonest_medium(root: Path) -> str | None:
    files = query_files(root)
    media = Counter(filter(None, map(medium_of, files[:: len(files) // _FILES_TO_TELL_BY + 1])))
    return media.most_common(1)[0][0] if media else None


def _read_sounds(root: Path, task: Task, progress: _Progress, has_scorer: bool) -> Media:
    files = query_files(root)
    wants_transcripts = task.kind == "Transcription" or (has_scorer and not task.kind)
    transcripts = read_transcripts([file for file in files if medium_of(file) == "audio"]) if wants_transcripts else {}
    if transcripts:
        check_one_split(root, files)
        sounds = inspect_sounds(root, list(transcripts), progress)
        return Media.of_files("audio", sounds, {path: transcripts[path] for path in sounds})
    stems = {file.stem for file in files}
    others = [file for file in files_under(root) if file.stem not in stems]
    if task.kind == "Transcription" and (table := find_table(root, others)):
        return read_table(table, task.kind, progress)
    sounds = inspect_sounds(root, files, progress)
    if task.kind == "Transcription":
        return Media.of_files("audio", sounds, {})
    labels, classes = read_classes(root, list(sounds))
    if not labels and (table := find_table(root, others)):
        return read_table(table, task.kind, progress)
    return Media.of_files("audio", sounds, labels, classes=classes)


def _read_texts(root: Path, task: Task, progress: _Progress) -> Media:
    everything = list(files_under(root))
    files = [file for file in everything if file.suffix.lower() == ".txt"]
    if len(files) <= sum(file.suffix.lower() in TABLES for file in everything):
        if table := find_table(root, everything):
            return read_table(table, task.kind, progress)
        found = f", but only files such as {everything[0].name}" if everything else ""
        raise InputError(f"{root} holds no picture, sound or text that can be read{found}; give {_CHOICES}")
    labels, classes = read_classes(root, files)
    files = list(labels or files)
    names, texts = [str(file) for file in files], [read_text(file).content.strip() for file in files]
    return Media(names=names, labels=list(labels.values()) or None, classes=classes, medium="text", contents=texts)


def _read_lines(file: Path, task: Task) -> Media:
    """Each line is a text without a label."""
    if task.kind == "Transcription":
        raise InputError(f"{file} holds only text, and task {task.name} takes sounds; give the folder that holds them")
    texts = {f"{file}:{n}": line for n, line in enumerate(read_text(file).content.split("\n"), 1) if line.strip()}
    if not texts:
        raise InputError(f"{file} is empty; write a text on each line")
    return Media(names=list(texts), medium="text", contents=list(texts.values()))
