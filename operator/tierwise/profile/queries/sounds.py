"""A data set's sounds."""

from collections.abc import Callable, Sequence
from pathlib import Path

import soundfile

from tierwise.profile.queries.media import inspect_files


def inspect_sounds(source: Path, files: Sequence[Path], progress: Callable[[str], None]) -> dict[Path, int]:
    """The number of samples in each sound that can be decoded."""
    return inspect_files(source, files, "audio", _samples, progress)


def _samples(path: Path) -> int | None:
    try:
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            return int(sound.frames * sound.channels) or None
    except soundfile.SoundFileError:
        return None
