"""A query of several pictures, sounds or texts for a task with a kind. Each is answered as if it had come alone."""

from collections.abc import Sequence

import numpy as np

from tierwise_server.batching.runner import Outcome
from tierwise_steps.errors import RequestError
from tierwise_steps.media import Files
from tierwise_steps.step import Values
from tierwise_steps.tensors import Specs, Tensor, Tensors

MOST = 1024


def split(query: Values) -> list[Values]:
    ((name, files),) = query.items()
    return [{name: Files([content])} for content in files.contents]


def joined(outcomes: Sequence[Outcome], specs: Specs) -> Outcome:
    """The first error, or else each output with one more first axis. An output of one value keeps its single axis."""
    answers: list[Tensors] = []
    for outcome in outcomes:
        if isinstance(outcome, Exception) or len(outcomes) == 1:
            return outcome
        answers.append(outcome)
    try:
        stacked = {name: _stacked([a[name] for a in answers]) for name in answers[0] if all(name in a for a in answers)}
    except MemoryError:
        return MemoryError()
    except ValueError:
        return RequestError("the answers differ in their number of axes: send each file or text alone")
    return {name: each[:, 0] if name in specs and specs[name].axes == (1,) else each for name, each in stacked.items()}


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    """The shorter ones are filled up with zeros or empty texts."""
    shape = [max(lengths) for lengths in zip(*(tensor.shape for tensor in tensors), strict=True)]
    dtype = tensors[0].dtype
    whole = np.full((len(tensors), *shape), "" if dtype.kind == "O" else 0, dtype)
    for index, tensor in enumerate(tensors):
        whole[index : index + 1][:, *[slice(length) for length in tensor.shape]] = tensor
    return whole
