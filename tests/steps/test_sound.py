import numpy as np
import pytest

from tests.server import models
from tests.steps.exports import SPEECH, VOCABULARY, elements, export, notes, sound, speech_model, spoken
from tierwise_server.protocol import requests
from tierwise_steps.errors import ModelError, RequestError


def tone(rate, seconds=0.5):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(round(rate * seconds)) / rate)


@pytest.fixture
def samples(served):
    def samples(kind="float[n,t]", **settings):
        return served(models.identity(kind), preprocess=[{"sound": settings}])

    return samples


@pytest.mark.parametrize(
    ("kind", "subtype", "rate"),
    [
        ("WAV", "PCM_16", 16000),
        ("WAV", "PCM_U8", 11025),
        ("WAV", "ULAW", 8000),
        ("WAVEX", "PCM_24", 192000),
        ("FLAC", "PCM_16", 22050),
        ("OGG", "VORBIS", 44100),
        ("OGG", "OPUS", 48000),
        ("MP3", "MPEG_LAYER_III", 44100),
    ],
)
def test_any_format_at_any_rate_becomes_one_channel_at_the_models(samples, kind, subtype, rate):
    stereo = np.column_stack([1.5 * tone(rate), 0.5 * tone(rate)])
    (heard,) = samples()(sound(stereo, rate, kind, subtype=subtype))["y"]
    assert len(heard) == pytest.approx(8000, abs=2)
    assert np.abs(heard[500:7500] - tone(16000)[500:7500]).mean() < 0.02


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_a_stream_that_was_written_without_its_length_is_read_up_to_the_limit(samples, kind):
    file = bytearray(sound(tone(16000), kind=kind))
    if kind == "WAV":
        file[4:8] = file[40:44] = b"\xff" * 4
    else:
        file[22:26] = bytes(4)
    assert samples()(bytes(file))["y"].shape == (1, 8000)
    with pytest.raises(RequestError, match=r"longer than the model's limit of 0\.25 s"):
        samples(maxSeconds=0.25)(bytes(file))


def test_a_long_sound_is_refused_by_its_header_as_it_arrives(samples):
    with pytest.raises(RequestError, match="limit of 60 s") as refusal:
        requests.decode(sound(np.zeros(61 * 8000), 8000, "FLAC"), None, samples().task)
    assert refusal.value.status == 413


def test_normalising_and_a_fixed_length(samples):
    (heard,) = samples("float[1,1,9000]", normalize=True)(sound(tone(16000) + 0.2))["y"][0]
    assert (heard[:8000].mean(), heard[:8000].std()) == pytest.approx((0, 1), abs=1e-4)
    assert not heard[8000:].any()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (sound(tone(16000))[:30], "damaged"),
        (sound(np.zeros(0)), "no samples"),
        (b"\0\0\0\x18ftypM4A " + bytes(50), "not a WAV, FLAC, Ogg or MP3 file, but AAC"),
        (b"hello", "not a WAV, FLAC, Ogg or MP3 file"),
    ],
    ids=["cut", "empty", "m4a", "text"],
)
def test_what_is_no_sound_is_told_why(samples, body, message):
    with pytest.raises(RequestError, match=message):
        samples()(body)


def test_ctc_joins_repeats_and_drops_blanks_and_special_tokens(served, tmp_path):
    call = served(speech_model(tmp_path), kind="Transcription")
    assert call(spoken([1, 2, 2, 0, 2, 3, 1, 1, 4, 1, 3, 0, 1]))["text"].tolist() == ["AAB B"]
    assert call(elements(spoken([2]), spoken([0, 0, 0]), spoken([3, 2])))["text"].tolist() == ["A", "", "BA"]
    assert "Read from preprocessor_config.json: sampleRate: 16000" in notes(call)


def test_labels_can_be_the_vocabulary_with_sentencepieces_marks(served, tmp_path):
    fields = {"labels": ["▁a", "b", "▁c", "d"], "preprocess": [{"sound": {"normalize": False}}]}
    call = served(export(tmp_path, SPEECH), kind="Transcription", **fields)
    assert call(spoken([0, 1, 4, 1, 2, 3]))["text"].tolist() == ["abb cd"]
    assert "Assumed: blank: 4" in notes(call)


def test_silence_and_clear_speech_are_surer_than_mumbling(served, tmp_path):
    task = served(speech_model(tmp_path), kind="Transcription").task
    answers = task.answer([requests.decode(spoken(each), None, task).inputs for each in ([0], [2], [2.45])])
    silence, clear, mumbled = (task.confidence(answer, "Largest", "text") for answer in answers)
    assert silence == 1 > clear > 0.9 > mumbled


def test_a_model_that_cannot_be_served_so_is_told_the_cure(served, tmp_path):
    with pytest.raises(ModelError, match=r"has no vocab\.json"):
        served(export(tmp_path, SPEECH), kind="Transcription")
    whisper = models.identity("float[n,80,3000]").replace(" x", " input_features").replace("(x", "(input_features")
    with pytest.raises(ModelError, match="takes a spectrogram"):
        served(export(tmp_path, whisper, vocab=VOCABULARY), kind="Transcription")
