"""Running a task's queries together wherever that gives each caller what it would have got alone."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise

from tierwise_server.batching import independence
from tierwise_server.batching.slices import Feed, NoBatchAxis, Slicer, decoded, joined, row_count, row_kind
from tierwise_server.runtime.model import Model
from tierwise_steps.errors import RequestError
from tierwise_steps.media import Deferred
from tierwise_steps.tensors import FREE, Tensors, TensorSpec

FAILURES = (RequestError, MemoryError)
Outcome = Tensors | RequestError | MemoryError

log = logging.getLogger(__name__)


class Runner:
    def __init__(self, task: str, model: Model, outputs: Mapping[str, TensorSpec]) -> None:
        self.batches = True
        self._task = task
        self._specs = model.inputs
        self._run = partial(model.run, outputs=outputs)
        self._rehearsed = False
        first_axes = {spec.shape[0] if spec.axes else FREE for spec in model.inputs.values()}
        self._fixed_rows = max(first_axes) if len(first_axes) == 1 and first_axes != {FREE} else None
        self._slicer = Slicer(self._run, self._fixed_rows)
        if obstacle := independence.declared_obstacle(model, outputs.values()):
            self._stop_batching(obstacle)

    @property
    def takes_any_rows(self) -> bool:
        """Whether a query may have another number of rows than the model declares."""
        return self.batches or self._fixed_rows == 1

    def answer(self, queries: Sequence[Feed]) -> Iterator[tuple[int, Outcome]]:
        """Each query's index, with its own outputs or own error, as soon as it has run.

        Queries that differ only in their number of rows run together.
        """
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for index, query in enumerate(queries):
            groups[row_kind(query) if self.batches and self._has_rows(query) else None].append(index)
        for kind, indices in groups.items():
            group = [queries[index] for index in indices]
            answers = self._together(group) if kind and self._should_stack(group) else map(self._alone, group)
            yield from zip(indices, answers, strict=True)

    def _should_stack(self, group: Sequence[Feed]) -> bool:
        if len(group) == 1 and row_count(group[0]) == (self._fixed_rows or 1):
            return False
        if self._slicer.slice_rows(group[0]) == 1 and all(row_count(query) == 1 for query in group):
            return False  # They would only be copied together and cut apart again.
        if self.batches and not self._rehearsed:
            try:
                self._rehearsed = independence.rehearse(self._slicer.run_at_once, group[0], self._specs)
            except NoBatchAxis:
                pass
            except FAILURES:
                # Perhaps it is this caller's shape that the model cannot take. The next batch tries again.
                return False
            if not self._rehearsed:
                self._stop_batching("rows got other answers together than apart")
        return self.batches

    def _alone(self, query: Feed) -> Outcome:
        try:
            if self._fixed_rows == 1 and self._has_rows(query) and row_count(query) > 1:
                return self._slicer.run(query)
            return self._run(decoded(query))
        except FAILURES as error:
            return released(error)

    def _together(self, group: Sequence[Feed]) -> list[Outcome]:
        try:
            whole = self._slicer.run({name: joined([query[name] for query in group]) for name in group[0]})
        except FAILURES as error:
            failure = released(error)
        else:
            bounds = pairwise(accumulate(map(row_count, group), initial=0))
            return [{name: tensor[start:end] for name, tensor in whole.items()} for start, end in bounds]
        if isinstance(failure, NoBatchAxis):
            return [self._alone(query) for query in group]
        if len(group) == 1:
            return [failure]
        # Somebody's query broke the run. Halving finds it in a few runs and keeps the others batched.
        middle = len(group) // 2
        return self._together(group[:middle]) + self._together(group[middle:])

    def _stop_batching(self, reason: str) -> None:
        self.batches = False
        log.info("task %r runs each query alone: %s", self._task, reason)

    def _has_rows(self, query: Feed) -> bool:
        """Whether all inputs have a first axis of one length, along which they can be cut. An initializer has none."""
        for name, value in query.items():
            if name not in self._specs or (isinstance(value, Deferred) and not value.has_rows):
                return False
        first_axes = {value.shape[:1] for value in query.values()}
        return len(first_axes) == 1 and first_axes != {()}


def released(error: RequestError | MemoryError) -> RequestError | MemoryError:
    """The error without its tracebacks, whose frames would keep the failed run's tensors in memory."""
    error.__context__ = None
    return error.with_traceback(None)
