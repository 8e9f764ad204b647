"""Whether two signatures can stand behind one task, and what would make them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from tierwise.api.tensors import Signature, TensorSpec
from tierwise_steps.media import IMAGE, MEDIA
from tierwise_steps.tensors import FREE

_EXPORT_AGAIN = "export it to match, or give it a task of its own"
_DECODE = (
    "no renaming mends that; give the task a `kind`, such as Detection, so that each model's outputs are decoded, or "
    f"{_EXPORT_AGAIN}"
)
_GIVE_A_KIND = "give the task a `kind`, so that each model gets its own preprocessing"


class Difference(NamedTuple):
    tensor: str
    problem: str
    cure: str
    by_adapter: bool = False
    """Whether the cure is an entry in `inputs` or `outputs`, which only the built-in server obeys."""


@dataclass(frozen=True)
class _Tensor:
    model: str
    """The model that messages name as having it this way."""
    datatype: str
    shape: tuple[int, ...]
    """With the batch axis free. Empty where even the number of axes is unknown."""
    optional: bool
    medium: str | None


@dataclass(frozen=True)
class Contract:
    """What all of some models take and give, by tensor name. A side that a server did not describe is empty."""

    inputs: Mapping[str, _Tensor]
    outputs: Mapping[str, _Tensor]

    @staticmethod
    def of(model: str, signature: Signature, outputs: Sequence[str] | None) -> "Contract":
        """One model's side of a task that answers with `outputs`, or with all of them."""
        batch = next((tensor.shape[0] for tensor in signature.inputs if len(tensor.shape) > 1), 1)

        def tensor(spec: TensorSpec) -> _Tensor:
            shape = tuple(FREE if (axis, length) == (0, batch) else length for axis, length in enumerate(spec.shape))
            return _Tensor(model, spec.datatype, shape, bool(spec.optional), spec.medium)

        return Contract(
            {spec.name: tensor(spec) for spec in signature.inputs},
            {spec.name: tensor(spec) for spec in signature.outputs if outputs is None or spec.name in outputs},
        )

    def differences(self, other: "Contract") -> Iterator[Difference]:
        """What would fail or mislead a caller of this contract if `other` answered."""
        outputs = list(_output_differences(self.outputs, other.outputs)) if self.outputs and other.outputs else []
        # Models that answer in different layouts are not helped by the cures for their inputs.
        if self.inputs and other.inputs and not any(difference.cure == _DECODE for difference in outputs):
            yield from _input_differences(self.inputs, other.inputs)
        yield from outputs

    def narrowed(self, other: "Contract") -> "Contract":
        """What holds once `other` serves too: its fixed axes bind, and only the outputs of both can be relied on."""
        return Contract(_intersection(self.inputs, other.inputs), _intersection(self.outputs, other.outputs))


def rename(side: str, name: str, candidates: Sequence[str]) -> str:
    """The cure for a tensor that the model may have under one of these other names."""
    if not candidates:
        return _EXPORT_AGAIN
    if len(candidates) == 1:
        return f"add {{name: {_yaml(name)}, tensor: {_yaml(candidates[0])}}} to its `{side}s`"
    choices = ", ".join(map(_yaml, candidates[:8]))
    return f"add {{name: {_yaml(name)}, tensor: TENSOR}} to its `{side}s`, where TENSOR is one of {choices}"


def _input_differences(expected: Mapping[str, _Tensor], actual: Mapping[str, _Tensor]) -> Iterator[Difference]:
    missing = [name for name in expected if name not in actual]
    spare = [name for name in actual if name not in expected]
    if missing and (difference := _other_medium(missing[0], expected[missing[0]], actual)):
        yield difference
        return
    for name in missing:
        instead = f"takes {', '.join(map(repr, spare[:8]))} but no input" if spare else "has no input"
        problem = f"it {instead} {name!r}, which callers send to {expected[name].model}"
        yield Difference(name, problem, rename("input", name, spare), by_adapter=bool(spare))
    for name, own in actual.items():
        if (theirs := expected.get(name)) is None or (theirs.optional and not own.optional):
            if not own.optional and (theirs or not missing):
                model = (theirs or next(iter(expected.values()))).model
                yield Difference(name, f"it needs the input {name!r}, which {model} does not", _EXPORT_AGAIN)
        elif theirs.medium == IMAGE and not own.medium:
            problem = f"its input {name!r} takes no pictures, which callers send to {theirs.model}"
            yield Difference(name, problem, f"set `image` for {name!r} in its `inputs`", by_adapter=True)
        elif theirs.medium and theirs.medium != own.medium:
            problem = f"its input {name!r} takes no {_noun(theirs)}s, which callers send to {theirs.model}"
            yield Difference(name, problem, _GIVE_A_KIND, by_adapter=True)
        elif not theirs.medium:  # Each model brings a picture to its own size and type.
            yield from _tensor_differences("input", name, theirs, own)


def _other_medium(name: str, theirs: _Tensor, actual: Mapping[str, _Tensor]) -> Difference | None:
    """An input that no renaming would mend, because the two models take different things."""
    needed = {own_name: own for own_name, own in actual.items() if not own.optional}
    first = next(iter(needed.values()), None)
    if first and theirs.medium and first.medium and first.medium != theirs.medium:
        problem = f"it takes {_noun(first)}s, and callers send {_noun(theirs)}s to {theirs.model}"
        return Difference(name, problem, "give it a task of its own")
    takes_tokens = [each.datatype.startswith("INT") and len(each.shape) == 2 for each in (theirs, *needed.values())]
    if first and theirs.datatype == "BYTES" and theirs.medium != IMAGE and all(takes_tokens[1:]):
        return Difference(name, f"it takes tokens, and callers send strings to {theirs.model}", _GIVE_A_KIND, True)
    if first and first.datatype == "BYTES" and first.medium != IMAGE and takes_tokens[0]:
        return Difference(name, f"it takes strings, and callers send tokens to {theirs.model}", _GIVE_A_KIND, True)
    return None


def _noun(tensor: _Tensor) -> str:
    return MEDIA[tensor.medium or ""].noun


def _output_differences(expected: Mapping[str, _Tensor], actual: Mapping[str, _Tensor]) -> Iterator[Difference]:
    """An output that only one side has is an extra one. With none in common, callers would not find their answer."""
    shared = [name for name in expected if name in actual]
    for name in shared:
        yield from _tensor_differences("output", name, expected[name], actual[name])
    if not shared:
        name, theirs = next(iter(expected.items()))
        problem = f"it gives {', '.join(map(repr, list(actual)[:8]))} but no output {name!r}, as {theirs.model} does"
        alike = [own for own, tensor in actual.items() if _shared_shape(theirs.shape, tensor.shape) is not None]
        if alike:
            yield Difference(name, problem, rename("output", name, alike), by_adapter=True)
        else:
            shapes = ", ".join(str(list(tensor.shape)) for tensor in list(actual.values())[:8])
            yield Difference(
                name, f"{problem}, and its answer is laid out as {shapes}, not as {list(theirs.shape)}", _DECODE
            )


def _tensor_differences(side: str, name: str, theirs: _Tensor, own: _Tensor) -> Iterator[Difference]:
    if own.datatype != theirs.datatype:
        problem = f"its {side} {name!r} is {own.datatype}, and that of {theirs.model} is {theirs.datatype}"
        castable = "BYTES" not in (own.datatype, theirs.datatype)
        cure = f"set `datatype: {theirs.datatype}` for {name!r} in its `{side}s`" if castable else _EXPORT_AGAIN
        yield Difference(name, problem, cure, by_adapter=castable)
    if _shared_shape(theirs.shape, own.shape) is None:
        problem = f"its {side} {name!r} has the shape {list(own.shape)}, and {theirs.model} has {list(theirs.shape)}"
        pictures = side == "input" and len(own.shape) == 4
        if side == "output" and len(own.shape) > 2:
            yield Difference(name, problem, _DECODE)
            return
        cure = f"let callers send pictures, with `image` in both models' `inputs`; or {_EXPORT_AGAIN}"
        yield Difference(name, problem, cure if pictures else _EXPORT_AGAIN, by_adapter=pictures)


def _shared_shape(one: tuple[int, ...], other: tuple[int, ...]) -> tuple[int, ...] | None:
    """The most general shape that both allow, or None if no tensor has both."""
    if not (one and other):
        return one or other
    if len(one) != len(other) or any(FREE not in (a, b) and a != b for a, b in zip(one, other, strict=True)):
        return None
    return tuple(map(max, one, other))


def _intersection(ours: Mapping[str, _Tensor], others: Mapping[str, _Tensor]) -> Mapping[str, _Tensor]:
    if not (ours and others):
        return ours or others
    both = {}
    for name, tensor in ours.items():
        if other := others.get(name):
            shape = _shared_shape(tensor.shape, other.shape) or tensor.shape
            both[name] = tensor if shape == tensor.shape else replace(tensor, model=other.model, shape=shape)
    return both


def _yaml(name: str) -> str:
    """A tensor's name as it can be pasted into a library. Exporters use names such as `495` and `dense:0`."""
    plain = name.isidentifier() and name.lower() not in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    return name if plain else json.dumps(name, ensure_ascii=False)
