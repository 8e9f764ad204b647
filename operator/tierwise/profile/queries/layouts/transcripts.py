"""Transcripts in text files: one beside each sound, or one for each folder as in LibriSpeech."""

from collections.abc import Collection
from pathlib import Path

from tierwise.inputs import warn
from tierwise.inputs.text import read_text
from tierwise.planning.phrases import some
from tierwise.profile.queries.folders import entries, label_files


def read_transcripts(sounds: Collection[Path]) -> dict[Path, str]:
    """Of the sounds that have one."""
    listed = {}
    for folder in {sound.parent for sound in sounds}:
        for file in (file for file in entries(folder) if file.name.lower().endswith(".trans.txt")):
            for stem, *words in filter(None, map(str.split, read_text(file).content.splitlines())):
                listed[folder, stem] = " ".join(words)
    beside = label_files(sounds, [".txt", ".lab"])
    transcripts = {
        sound: read_text(beside[sound]).content.strip() if sound in beside else listed[sound.parent, sound.stem]
        for sound in sounds
        if sound in beside or (sound.parent, sound.stem) in listed
    }
    if transcripts and (missing := [str(sound) for sound in sounds if sound not in transcripts]):
        warn(f"left out sounds that have no transcript: {some(missing)}")
    return transcripts
