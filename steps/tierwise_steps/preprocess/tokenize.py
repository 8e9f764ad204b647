"""From a text to tokens, through the model's own `tokenizer.json`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from tierwise_steps.context import Context, Export
from tierwise_steps.errors import ModelError, RequestError, one_line
from tierwise_steps.media import TEXT, input_spec, inspect_texts
from tierwise_steps.schema import Limits, Line, RelativePath
from tierwise_steps.step import PADDING, TOKENS, Facts, Stage, Step, Values
from tierwise_steps.tensors import FREE, Specs, TensorSpec, require_memory

if TYPE_CHECKING:
    from tokenizers import CompiledTokenizer, Encoding

_TOKENIZER = "tokenizer.json"
_USUAL_LENGTH, _MOST_TOKENS = 512, 131072
_BYTES_PER_CHARACTER = 256  # The library ends the process if an allocation fails, so this much is asked for first.
_CHARACTERS_PER_TOKEN, _SPARE_TOKENS = 8, 32
# By a word in its name, what an input holds besides the tokens' ids.
_ROLES = {"mask": "mask", "type": "types", "segment": "types", "position": "positions"}


@dataclass(frozen=True, kw_only=True)
class Tokenize(Step):
    """Makes the model's inputs of a text: the tokens, and a mask, types and positions if the model takes them."""

    tensor: Line | None = None
    """The input that gets the tokens' ids. Without it, the one that can hold them."""
    file: RelativePath | None = None
    """The tokenizer, in the model's folder. Without it, `tokenizer.json`."""
    max_length: Annotated[int, Limits(ge=3, le=_MOST_TOKENS)] | None = None
    """The most tokens. The rest of a longer text is cut off. Without it, what the model's files say, or 512."""

    medium = TEXT

    @classmethod
    def suits(cls, tensors: Specs) -> bool:
        return all(each.optional or _holds_tokens(each) for each in tensors.values())

    def files(self) -> list[str]:
        return [self.file] if self.file else []

    def completed(self, tensors: Specs, context: Context) -> Self:
        def holds_ids(tensor: TensorSpec) -> bool:
            return _holds_tokens(tensor) and (self.tensor is not None or not _role(tensor))

        ids = context.choose(tensors, self.tensor, "the text's tokens", holds_ids, "input_ids", "ids")
        if self.max_length or _fixed_length(ids):
            return self.with_defaults(tensor=ids.name, max_length=_fixed_length(ids))
        source, length = next(_stated_lengths(context.export, self.file or _TOKENIZER), (None, _USUAL_LENGTH))
        if source:
            context.export.note_read(source, f"maxLength: {length}")
        else:
            context.export.note_assumed(f"maxLength: {length}, since nothing tells how many tokens the model takes")
        return self.with_defaults(tensor=ids.name, max_length=length)

    def bind(self, tensors: Specs, context: Context) -> Stage:
        assert self.tensor
        assert self.max_length
        ids, fixed = tensors[self.tensor], _fixed_length(tensors[self.tensor])
        roles = {ids: "ids"} | {
            each: role for each in tensors.values() if each != ids and _holds_tokens(each) and (role := _role(each))
        }
        most = min(self.max_length, fixed or _MOST_TOKENS)
        load = partial(_load, context.export.folder, self.file or _TOKENIZER)

        def run(values: Values, facts: Facts) -> Values:
            tokenizer, pad = load()
            encodings = [_encode(tokenizer, str(text, "utf-8-sig"), most) for text in values[TEXT].contents]
            facts[TOKENS] = longest = max(map(len, encodings))
            if not longest:
                raise RequestError("the text has no tokens")
            fill = {"ids": pad, "mask": 0, "types": 0, "positions": 0}
            if "mask" in roles.values() and not fixed:  # Without a mask, padding would change the answer.
                facts[PADDING] = {each.name: fill[role] for each, role in roles.items()}
            given = {}
            for each, role in roles.items():
                given[each.name] = tensor = np.full((len(encodings), fixed or longest), fill[role], each.datatype.dtype)
                for row, tokens in zip(tensor, encodings, strict=True):
                    content = {"ids": tokens.ids, "mask": 1, "types": tokens.type_ids, "positions": range(len(tokens))}
                    row[: len(tokens)] = content[role]
            return given

        return Stage([input_spec(TEXT, TEXT)], list(roles), run, load, inspect_texts)


def _holds_tokens(tensor: TensorSpec) -> bool:
    return len(tensor.axes) == 2 and (tensor.datatype.dtype.kind in "iu" or _role(tensor) == "mask")


def _role(tensor: TensorSpec) -> str | None:
    return next((role for word, role in _ROLES.items() if word in tensor.name.lower()), None)


def _fixed_length(ids: TensorSpec) -> int | None:
    return ids.shape[1] if ids.axes and ids.shape[1] != FREE else None


def _stated_lengths(export: Export, tokenizer: str) -> Iterator[tuple[str, int]]:
    """The files that tell the most tokens, in the order in which the model's own libraries heed them."""
    config = export.config("config.json")
    positions = config.get("max_position_embeddings") or config.get("n_positions")
    if isinstance(positions, int) and any(name in str(config.get("model_type")) for name in ("roberta", "mpnet")):
        positions -= 2  # These count their positions from after the padding token's id.
    limit = positions if isinstance(positions, int) else _MOST_TOKENS
    for source, length in [
        ("sentence_bert_config.json", export.config("sentence_bert_config.json").get("max_seq_length")),
        ("tokenizer_config.json", export.config("tokenizer_config.json").get("model_max_length")),
        ("config.json", positions),
    ]:
        if isinstance(length, int) and 3 <= length <= min(limit, _MOST_TOKENS):
            yield source, length
    length = export.config(tokenizer).get("truncation", {}).get("max_length")
    if isinstance(length, int) and 3 <= length <= _MOST_TOKENS:
        yield tokenizer, length


@cache
def _load(folder: Path | None, file: str) -> tuple["CompiledTokenizer", int]:
    """The tokenizer, and the id of its padding token."""
    from tokenizers import Tokenizer

    if folder is None or not (folder / file).is_file():
        raise ModelError(
            f"it takes tokens, and has no {file}. Put that file beside the model, and see that its `sha256` covers it"
        )
    try:
        editable = Tokenizer.from_file(folder / file)
        tokenizer = editable.compile()
        tokenizer.encode("Warm up.", padding=None)
    except Exception as error:  # The library's errors share no narrower base.
        raise ModelError(f"its {file} cannot be used: {one_line(error)}") from None
    stated = Export({}, {}, folder).config("config.json").get("pad_token_id")
    pads = (stated, editable.padding and editable.padding.pad_id, *map(tokenizer.token_to_id, ("[PAD]", "<pad>")))
    return tokenizer, next((pad for pad in pads if isinstance(pad, int) and pad >= 0), 0)


def _encode(tokenizer: "CompiledTokenizer", text: str, most: int) -> "Encoding":
    """Of a long text only so much is read as it takes to fill the model, which saves time and memory."""
    from tokenizers import Truncation

    enough, length = most + _SPARE_TOKENS, _CHARACTERS_PER_TOKEN * (most + _SPARE_TOKENS)
    try:
        while True:
            require_memory(2**20 + min(length, len(text)) * _BYTES_PER_CHARACTER)
            if length >= len(text) or len(tokenizer.encode(text[:length], padding=None, truncation=None)) >= enough:
                return tokenizer.encode(text[:length], padding=None, truncation=Truncation(most))
            length *= 4
    except MemoryError:
        raise
    except Exception as error:
        raise RequestError(f"the model's tokenizer cannot take this text: {one_line(error)}") from None
