"""Which queries are admitted, and which run next. It reads no clock and starts nothing, so tests can simulate it.

The worker runs one batch at a time, as planned. Tasks take turns by start-time fair queueing: the next run goes to the
task that has had the least time. So a flood lengthens only its own task's queue, and is refused there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from tierwise_server.scheduling.queue import Query, TaskQueue

# Under overload every admitted query finishes close to its deadline, so a slight underestimate would make most late.
_SAFETY_FACTOR = 1.15
# The share of a query's time by which its batch closes early, for another task's run that may come in between.
_SPARE, _SPARE_BEFORE_FIRST_RUN = 0.2, 0.5
# A run cannot be interrupted, so it may take only this share of the time that another task's queries have.
_LONGEST_RUN = 1 / 3
_ACTIVE_SECONDS = 60


@dataclass(frozen=True)
class Run:
    task: str
    queries: list[Query]
    size: int
    start: float
    expected_end: float


class Schedule:
    def __init__(self, tasks: Iterable[str]) -> None:
        self._queues = {task: TaskQueue() for task in tasks}
        self._served = dict.fromkeys(self._queues, 0.0)  # seconds of runs: each task's virtual time
        self._virtual_now = 0.0
        self._latest: dict[str, Query] = {}
        self.running: Run | None = None

    def admit(self, task: str, query: Query, now: float) -> bool:
        """Add the query to the task's open batch, unless it could not finish in time."""
        queue = self._queues[task]
        if query.deadline <= now + queue.times.lower(query.size, now):
            return False
        self._latest[task] = Query(query.size, query.arrival, query.deadline)  # a copy, which holds no tensors

        def finish() -> float:
            return now + _SAFETY_FACTOR * (self._wait(task, now) + queue.times.expected(queue.open.size + query.size))

        # With nothing else to do, the query is tried even if it will probably be late. That keeps estimates fresh.
        idle = not (self.running or queue.open.queries or queue.first())
        if not idle and finish() > query.deadline:
            return False
        if finish() > queue.open.deadline:  # It would make the batch late, so it begins the next one.
            queue.close()
        queue.add(query)
        return True

    def latest_close(self, task: str, query: Query, now: float) -> float:
        """When the open batch, which this query has just joined, must close for all of it to finish in time."""
        queue = self._queues[task]
        if queue.open.deadline == math.inf:
            return math.inf
        spare = _SPARE if queue.times else _SPARE_BEFORE_FIRST_RUN
        allowed = min(query.deadline, queue.open.deadline) - query.arrival
        return (
            queue.open.deadline
            - spare * allowed
            - _SAFETY_FACTOR * (self._wait(task, now) + queue.times.upper(queue.open.size))
        )

    def has_work(self) -> bool:
        """Whether a closed batch waits."""
        return any(queue.first() for queue in self._queues.values())

    def close(self, task: str) -> None:
        self._queues[task].close()

    def withdraw(self, task: str, query: Query) -> bool:
        """False if the query has begun to run, or has left already."""
        return self._queues[task].remove(query)

    def start(self, now: float) -> tuple[Run | None, list[Query]]:
        """The next run, if any, and the queries that were dropped on the way because it is too late for them."""
        dropped: list[Query] = []
        while ready := [task for task, queue in self._queues.items() if queue.first()]:
            task = min(ready, key=self._served.__getitem__)
            if queries := self._take(task, now, dropped):
                # A task that has been idle gets the next turn, but no credit for the time that it did not use.
                self._virtual_now = self._served[task] = max(self._served[task], self._virtual_now)
                size = sum(query.size for query in queries)
                self.running = Run(task, queries, size, now, now + self._queues[task].times.expected(size))
                break
        return self.running, dropped

    def finish(self, now: float, *, representative: bool = True) -> None:
        """A run that failed is not `representative` of how long runs take."""
        assert self.running
        run, self.running = self.running, None
        self._served[run.task] += now - run.start
        if representative:
            self._queues[run.task].times.record(run.size, now - run.start, now)

    def _wait(self, task: str, now: float) -> float:
        """Seconds until a batch of this task that closed now would start."""
        # A run that is overdue is expected to need as long again.
        running = abs(self.running.expected_end - now) if self.running else 0.0
        own = self._queues[task].backlog()
        return running + (sum(min(queue.backlog(), own) for queue in self._queues.values()) if own else 0.0)

    def _take(self, task: str, now: float, dropped: list[Query]) -> list[Query]:
        """The task's first batch, or as much of it as the other tasks can wait for."""
        queue = self._queues[task]
        batch, longest = queue.first(), self._longest_run(task, now)
        assert batch
        taken: list[Query] = []
        size = 0
        for query in list(batch.queries):
            # Cutting finer than twice a lone query's time would spend most of the time on set-up.
            if taken and queue.times.upper(size + query.size) > max(longest, 2 * queue.times.upper(query.size)):
                break
            if query.deadline <= now + queue.times.lower(size + query.size, now):
                dropped.append(query)
            else:
                taken.append(query)
                size += query.size
            queue.remove(query)
        return taken

    def _longest_run(self, task: str, now: float) -> float:
        others = (query for name, query in self._latest.items() if name != task)
        allowed = (query.deadline - query.arrival for query in others if now - query.arrival < _ACTIVE_SECONDS)
        return _LONGEST_RUN * min(allowed, default=math.inf)
