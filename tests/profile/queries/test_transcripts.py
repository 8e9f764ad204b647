"""Sounds with transcripts."""

import pytest

from tests.profile.queries.files import WAV, sound
from tierwise.errors import InputError

VOICE = "client_id\tpath\tsentence\tup_votes\n1\ta.mp3\tOpen it\t2\n"
COMMON_VOICE = {"clips/a.mp3": sound(form="MP3"), "test.tsv": VOICE, "train.tsv": VOICE}
NEMO = {"audio_filepath": "/elsewhere/wavs/a.wav", "duration": 0.1, "text": "Open it"}


@pytest.mark.parametrize(
    ("files", "path"),
    [
        ({"a.wav": WAV, "a.txt": "Open it\n"}, ""),
        ({"84/12/84-12-0.flac": sound(form="FLAC"), "84/12/84-12.trans.txt": "84-12-0 Open it\n84-12-1 Gone\n"}, ""),
        ({"data/a.ogg": sound(form="OGG"), "metadata.csv": "file_name,transcription\ndata/a.ogg,Open it"}, ""),
        ({"a.wav": WAV, "metadata.jsonl": {"file_name": "a.wav", "text": "Open it"}}, "metadata.jsonl"),
        (COMMON_VOICE, "test.tsv"),
        *(({"wavs/a.wav": WAV, "manifest.json": NEMO}, path) for path in ("", "manifest.json")),
    ],
)
def test_every_layout_gives_the_same_transcript(read, files, path):
    data = read(files, "Transcription", path)
    assert (data.medium, data.labels) == ("audio", ["Open it"])


def test_sounds_need_no_transcripts_and_the_longest_is_known(read, capsys):
    data = read({"a.wav": WAV, "b.flac": sound(1, "FLAC"), "cut.wav": WAV[:30]}, "Transcription")
    assert (len(data.names), data.labels, data.largest) == (2, None, 1) and "cut.wav" in capsys.readouterr().err


def test_a_sound_without_its_transcript_is_left_out(read, capsys):
    assert read({"a.wav": WAV, "a.txt": "7", "b.wav": WAV}, "Transcription").labels == ["7"]
    assert "no transcript: data/b.wav" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (COMMON_VOICE, "give one, such as data/test.tsv"),
        ({f"{s}-clean/a.{e}": c for s in ("dev", "train") for e, c in (("wav", WAV), ("txt", "A"))}, "data/dev-clean"),
        ({"a.wav": WAV, "manifest.json": NEMO | {"offset": 2.5}}, "each row needs a whole file"),
        ({"b.wav": WAV, "manifest.json": NEMO}, "found none of its files"),
        ({"a.wav": WAV, "metadata.csv": "a|Open it\nb|Shut it"}, "needs a column `file_name`"),
    ],
)
def test_transcripts_that_would_be_misread_are_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files, "Transcription")
