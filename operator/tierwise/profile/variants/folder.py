"""The folder that `--variants` names. Nothing that was in it before a run is changed or removed."""

import filecmp
import shutil
import tempfile
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

from tierwise.api import ModelLibrary
from tierwise.errors import InputError


def check_folder(folder: Path, library: ModelLibrary) -> None:
    """Makes the folder, so that a mistake in its name shows before anything is measured."""
    for model in library.spec.models:
        uri = urlsplit(model.uri)
        if uri.scheme in ("", "file") and not model.file and folder.resolve().is_relative_to(Path(uri.path).resolve()):
            raise InputError(
                f"--variants {folder} would put files into model {model.name}, whose uri is {model.uri}; "
                "choose a folder outside it"
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--variants needs a folder that it can write to, and {folder}: {error.strerror}") from None


def store(files: Path, folder: Path, name: str) -> Path:
    """Copies the folder `files` to `folder/name`, or to `name-2` and so on if that holds anything but the same."""
    places = (folder / (name if number == 1 else f"{name}-{number}") for number in count(1))
    place = next(each for each in places if not (each.exists() or each.is_symlink()) or _are_alike(files, each))
    if not place.exists():
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as unfinished:
            # `copyfile` leaves out the modes. ONNX lets only the owner read external weights, and pods are not that.
            shutil.copytree(files, Path(unfinished, name), copy_function=shutil.copyfile)
            Path(unfinished, name).rename(place)
    return place


def _are_alike(one: Path, other: Path) -> bool:
    names = _file_names(one)
    return names == _file_names(other) and filecmp.cmpfiles(one, other, names, shallow=False)[0] == names


def _file_names(folder: Path) -> list[str]:
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
