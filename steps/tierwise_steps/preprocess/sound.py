"""From a sound's file to one channel of samples at the model's rate."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, Self

import numpy as np

from tierwise_steps.context import Context, in_words
from tierwise_steps.errors import RequestError
from tierwise_steps.media import AUDIO, Encoded, check_format, input_spec
from tierwise_steps.schema import Flag, Limits, Line
from tierwise_steps.step import Facts, Stage, Step, Values
from tierwise_steps.tensors import FREE, Specs, Tensor, TensorSpec, require_memory

_USUAL_RATE, _USUAL_SECONDS = 16000, 60
_FEWEST_SAMPLES = 1000  # A shorter row of a fixed length more likely holds a table's columns.
_BLOCK_SAMPLES = 2**16
_UNKNOWN_LENGTH = 2**62  # libsndfile gives at least this for a stream that was written without its length.
_LIBRARY_BYTES = 4 * 2**20  # for the decoders' and the resampler's own buffers, which they cannot do without
_VARIANCE_FLOOR = 1e-7  # as in wav2vec 2.0's processor


@dataclass(frozen=True, kw_only=True)
class Sound(Step):
    """Makes the model's input of a sound: its channels are mixed into one, and resampled."""

    tensor: Line | None = None
    """The input that gets the samples. Without it, the one that can hold them."""
    sample_rate: Annotated[int, Limits(ge=1000, le=384000)] | None = None
    """The samples a second that the model takes. Without it, what its files say, or 16,000."""
    normalize: Flag | None = None
    """Gives each sound a mean of 0 and a variance of 1. Without it, what the model's files say, or else true for an
    input that is called `input_values`, as wav2vec 2.0's is."""
    max_seconds: Annotated[float, Limits(gt=0, le=3600)] | None = None
    """The longest sound. A longer one is refused with 413. Without it, 60."""

    medium = AUDIO

    @classmethod
    def suits(cls, tensors: Specs) -> bool:
        return any(
            each.name in ("input_values", "input_features")
            or (_holds_samples(each) and not 0 < each.shape[-1] < _FEWEST_SAMPLES)
            for each in tensors.values()
        )

    def completed(self, tensors: Specs, context: Context) -> Self:
        what = "a sound's samples. If the model takes a spectrogram, make that in a `python` step after `sound`"
        tensor = context.choose(tensors, self.tensor, what, _holds_samples, "input_values", "audio", "wav")
        export, step = context.export, self.with_defaults(tensor=tensor.name, max_seconds=_USUAL_SECONDS)
        source, config = "preprocessor_config.json", export.config("preprocessor_config.json")
        if not config:
            source, config = (
                "processor_config.json",
                export.config("processor_config.json").get("feature_extractor", {}),
            )
        found = {"sampleRate": config.get("sampling_rate"), "normalize": config.get("do_normalize")}
        step = context.stated(step, source, {field: value for field, value in found.items() if value is not None})
        usual = {"sampleRate": _USUAL_RATE, "normalize": tensor.name == "input_values"}
        if assumed := {field: value for field, value in usual.items() if field not in step.manifest()}:
            export.note_assumed(in_words(assumed))
        return step.with_defaults(sample_rate=usual["sampleRate"], normalize=usual["normalize"])

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        assert self.sample_rate
        assert self.max_seconds
        tensor, rate = tensors[self.tensor], self.sample_rate
        fixed = tensor.shape[-1] if tensor.axes and tensor.shape[-1] != FREE else None
        seconds = min(self.max_seconds, fixed / rate) if fixed else self.max_seconds
        masks = [each for each in tensors.values() if "mask" in each.name.lower()]
        counts = [each for each in tensors.values() if "len" in each.name.lower() and len(each.axes) == 1]

        def inspect(files: Sequence[Encoded]) -> int:
            return round(sum(_duration(file, seconds) for file in files) * rate) * tensor.datatype.dtype.itemsize

        def run(values: Values, facts: Facts) -> Values:
            sounds = [self._scaled(_samples(file, rate, seconds))[:fixed] for file in values[AUDIO].contents]
            lengths = np.array([len(sound) for sound in sounds])
            if len(sounds) > 1 and (len(tensor.axes) == 1 or not (fixed or masks or counts or np.ptp(lengths) == 0)):
                raise RequestError("the model cannot take these sounds together: send each alone")
            rows = np.zeros((len(sounds), fixed or lengths.max()), tensor.datatype.dtype)
            for row, sound in zip(rows, sounds, strict=True):
                row[: len(sound)] = sound
            given = {tensor.name: {1: rows[0], 3: rows[:, None]}.get(len(tensor.axes), rows)}
            given |= {m.name: (np.arange(rows.shape[1]) < lengths[:, None]).astype(m.datatype.dtype) for m in masks}
            return given | {each.name: lengths.astype(each.datatype.dtype) for each in counts}

        return Stage([input_spec(AUDIO, AUDIO)], [tensor, *masks, *counts], run, _load, inspect)

    def _scaled(self, samples: Tensor) -> Tensor:
        if self.normalize:
            samples -= samples.mean()
            samples /= np.sqrt(samples.var() + _VARIANCE_FLOOR)
        return samples


def _holds_samples(tensor: TensorSpec) -> bool:
    has_one_channel = len(tensor.axes) in (1, 2) or (len(tensor.axes) == 3 and tensor.shape[1] == 1)
    return has_one_channel and tensor.datatype.dtype.kind == "f" and "mask" not in tensor.name.lower()


def _load() -> None:
    for library in ("soundfile", "soxr"):
        import_module(library)


@contextmanager
def _opened(file: Encoded) -> Iterator[Any]:
    import soundfile

    class Stream(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            return False  # The library would seek after each read, which fails in a stream without a length.

    check_format(file, AUDIO)
    require_memory(_LIBRARY_BYTES + len(file))
    try:
        with Stream(io.BytesIO(file)) as sound:
            yield sound
    except soundfile.SoundFileError:
        raise RequestError("the sound is damaged or cut short") from None


def _duration(file: Encoded, most_seconds: float) -> float:
    """From the header alone, so that a long sound is refused at once."""
    with _opened(file) as sound:
        seconds: float = sound.frames / sound.samplerate if sound.frames < _UNKNOWN_LENGTH else most_seconds
    _check_duration(seconds, most_seconds)
    return seconds


def _check_duration(seconds: float, most_seconds: float) -> None:
    if seconds > most_seconds:
        raise RequestError(f"the sound is longer than the model's limit of {most_seconds:g} s; send it in parts", 413)


def _samples(file: Encoded, rate: int, most_seconds: float) -> Tensor:
    """It is read in blocks, so that neither many channels, a high rate nor a false header can fill the memory."""
    import soxr

    with _opened(file) as sound:
        resampler = None if sound.samplerate == rate else soxr.ResampleStream(sound.samplerate, rate, 1)
        size = max(1, min(_BLOCK_SAMPLES // sound.channels, _BLOCK_SAMPLES * sound.samplerate // rate))
        blocks, frames, is_last = [], 0, False
        while not is_last:
            block = np.nan_to_num(sound.read(size, "float32", always_2d=True).mean(axis=1), posinf=1, neginf=-1)
            frames, is_last = frames + len(block), len(block) < size
            _check_duration(frames / sound.samplerate, most_seconds)
            require_memory(_LIBRARY_BYTES)
            blocks.append(resampler.resample_chunk(block, last=is_last) if resampler else block)
    samples = np.concatenate(blocks)
    if not len(samples):
        raise RequestError("the sound has no samples")
    return samples
