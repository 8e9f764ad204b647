"""Running any number of rows, in slices that the model and the memory can take."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tierwise_steps.errors import RequestError
from tierwise_steps.media import Deferred, as_tensor
from tierwise_steps.tensors import Tensor, Tensors

# A run's working memory grows with its rows. On a CPU, runs larger than this are no faster.
MAX_RUN_ROWS = 1024
MAX_RUN_BYTES = 4 * 2**20
# Memory may have been short only because the queue was long, so larger slices get another try after a while.
_REMEMBER_SECONDS = 60


Feed = Mapping[str, Tensor | Deferred]
"""A query's inputs, under the model's own names."""


class NoBatchAxis(RequestError):
    """An output did not have one row for each row of the input."""


def decoded(feed: Feed) -> Tensors:
    return {name: as_tensor(value) for name, value in feed.items()}


def joined(parts: Sequence[Tensor | Deferred]) -> Tensor | Deferred:
    """The rows of all parts, which are of one kind and differ only in their number of rows."""
    if isinstance(parts[0], Deferred):
        return replace(parts[0], files=[file for part in parts if isinstance(part, Deferred) for file in part.files])
    return parts[0] if len(parts) == 1 else np.concatenate([np.asarray(part) for part in parts])


def row_count(feed: Feed) -> int:
    return next(iter(feed.values())).shape[0]


def row_kind(feed: Feed) -> Hashable:
    """Equal for queries that differ only in their number of rows."""
    return frozenset((name, type(value), value.shape[1:]) for name, value in feed.items())


class Slicer:
    def __init__(self, run: Callable[[Tensors], Tensors], fixed_rows: int | None) -> None:
        self._run = run
        self._fixed_rows = fixed_rows
        self._lowered: dict[Hashable, int] = {}  # the rows in a slice, for each kind of row that ran out of memory
        self._forget_at = 0.0

    def slice_rows(self, feed: Feed) -> int:
        if self._fixed_rows:
            return self._fixed_rows
        row_bytes = sum(value[:1].nbytes for value in feed.values())
        return self._lowered.get(row_kind(feed)) or max(1, min(MAX_RUN_ROWS, MAX_RUN_BYTES // max(row_bytes, 1)))

    def run(self, feed: Feed) -> Tensors:
        """Raises MemoryError only if the smallest slice, or the whole answer, does not fit."""
        if time.monotonic() > self._forget_at:
            self._lowered.clear()
            self._forget_at = time.monotonic() + _REMEMBER_SECONDS
        rows, start = row_count(feed), 0
        # Filled as it goes: slices that were kept until the end would pin the freed memory between them.
        whole: Tensors = {}
        while start < rows:
            count = min(self.slice_rows(feed), rows - start)
            try:
                part = self.run_at_once({name: value[start : start + count] for name, value in feed.items()})
            except MemoryError:
                if count == 1 or self._fixed_rows:
                    raise
                # A quarter: half would often just fit, and leave nothing for the requests that arrive meanwhile.
                self._lowered[row_kind(feed)] = max(1, count // 4)
                continue
            if count == rows:
                return part
            _fill(whole, part, start, rows)
            start += count
        return whole

    def run_at_once(self, feed: Feed) -> Tensors:
        inputs, rows = decoded(feed), row_count(feed)
        padded = self._fixed_rows or rows
        if padded > rows:
            # Copies of a real row are valid input, which zeros may not be.
            inputs = {name: tensor.take(range(padded), axis=0, mode="clip") for name, tensor in inputs.items()}
        outputs = self._run(inputs)
        if any(tensor.shape[:1] != (padded,) for tensor in outputs.values()):
            raise NoBatchAxis("an output has no batch axis, so each row needs a query of its own")
        return {name: tensor[:rows] for name, tensor in outputs.items()}


def _fill(whole: Tensors, part: Tensors, start: int, rows: int) -> None:
    if not whole:
        whole |= {name: np.empty((rows, *tensor.shape[1:]), tensor.dtype) for name, tensor in part.items()}
    if row_kind(part) != row_kind(whole):
        raise NoBatchAxis("the shape of an output differs from row to row, so each row needs a query of its own")
    for name, tensor in part.items():
        whole[name][start : start + len(tensor)] = tensor
