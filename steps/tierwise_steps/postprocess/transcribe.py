"""From a speech model's scores for each frame to text, by greedy CTC decoding."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Self

import numpy as np

from tierwise_steps import scores
from tierwise_steps.context import Context
from tierwise_steps.errors import ModelError
from tierwise_steps.kinds import KINDS
from tierwise_steps.schema import Limits, Line, RelativePath
from tierwise_steps.step import CONFIDENCE, Facts, Stage, Step, Values
from tierwise_steps.tensors import FREE, Specs, TensorSpec

_BLANKS = ("<pad>", "[PAD]", "<blank>", "<blk>", "<eps>")
_SPECIAL = re.compile(r"<[^>]+>|\[[A-Z]+\]")
_WORD_START = "\N{LOWER ONE EIGHTH BLOCK}"  # SentencePiece's mark


@dataclass(frozen=True, kw_only=True)
class Transcribe(Step):
    """Gives the answer of a `Transcription` task, for a model that was trained with CTC."""

    tensor: Line | None = None
    """The output that holds each frame's scores. Without it, the one that can."""
    file: RelativePath | None = None
    """The vocabulary, in the model's folder: a JSON object with each token's number. Without it, the model's `labels`,
    or else `vocab.json` or `tokenizer.json`."""
    blank: Annotated[int, Limits(ge=0)] | None = None
    """The number of the blank. Without it, that of the padding token."""

    kind = "Transcription"

    def files(self) -> list[str]:
        return [self.file] if self.file else []

    def completed(self, tensors: Specs, context: Context) -> Self:
        what = "the scores of a CTC model, which are [rows, frames, tokens]"
        tensor = context.choose(tensors, self.tensor, what, _holds_frames, "logits", "prob")
        step, export = self.with_defaults(tensor=tensor.name), context.export
        if export.folder is None:
            return step
        source, vocabulary = self._vocabulary(context)
        export.note_read(source, f"a vocabulary of {len(vocabulary):,} tokens")
        return step if self.blank is not None else step.with_defaults(blank=_blank(vocabulary, tensor, context))

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        tensor = tensors[self.tensor]

        @cache
        def spellings() -> dict[int, str]:
            config = context.export.config("tokenizer_config.json")
            space = _token(config.get("word_delimiter_token")) or "|"
            spelt = {
                number: " " if token == space else "" if _SPECIAL.fullmatch(token) else token.replace(_WORD_START, " ")
                for number, token in self._vocabulary(context)[1].items()
            }
            return {number: text.lower() if config.get("do_lower_case") else text for number, text in spelt.items()}

        def run(values: Values, facts: Facts) -> Values:
            frames = values[tensor.name].reshape(-1, values[tensor.name].shape[-1])
            best = frames.argmax(axis=1)
            spoken = np.flatnonzero((best != self.blank) & (np.diff(best, prepend=-1) != 0))
            text = "".join(spellings().get(number, "") for number in best[spoken].tolist())
            chosen = frames[spoken] if tensor.activated else scores.softmax(frames[spoken])
            facts[CONFIDENCE] = float(chosen.max(axis=1).mean()) if len(spoken) else 1.0  # Silence is a sure answer.
            return {"text": np.array([" ".join(text.split())], object)}

        return Stage([tensor], KINDS["Transcription"].outputs, run, spellings)

    def _vocabulary(self, context: Context) -> tuple[str, dict[int, str]]:
        if context.labels and not self.file:
            return "the model's `labels`", dict(enumerate(context.labels))
        for name in [self.file] if self.file else ["vocab.json", "tokenizer.json"]:
            document = context.export.config(name)
            tokens = document["model"].get("vocab") if isinstance(document.get("model"), dict) else document
            if tokens and isinstance(tokens, dict) and all(isinstance(number, int) for number in tokens.values()):
                return name, {number: token for token, number in tokens.items()}
        raise ModelError(
            f"it has no {self.file or 'vocab.json'} with each token's number. Put that file beside the model, and see "
            "that its `sha256` covers it, or list the tokens in `labels`"
        )


def _holds_frames(tensor: TensorSpec) -> bool:
    return len(tensor.axes) == 3 and tensor.datatype.dtype.kind == "f"


def _token(entry: object) -> str | None:
    """Hugging Face writes a special token as text, or as an object with its `content`."""
    entry = entry.get("content") if isinstance(entry, dict) else entry
    return entry if isinstance(entry, str) else None


def _blank(vocabulary: dict[int, str], tensor: TensorSpec, context: Context) -> int:
    numbers, export = {token: number for number, token in vocabulary.items()}, context.export
    for token in (_token(export.config("tokenizer_config.json").get("pad_token")), *_BLANKS):
        if token in numbers:
            return numbers[token]
    if isinstance(stated := export.config("config.json").get("pad_token_id"), int) and stated >= 0:
        export.note_read("config.json", f"blank: {stated}")
        return stated
    width = tensor.shape[-1] if tensor.axes else FREE
    blank = len(vocabulary) if width == len(vocabulary) + 1 else 0
    export.note_assumed(f"blank: {blank}, since the vocabulary has no padding token; check this")
    return blank
