"""The bound on the queue: how many requests, and how many of their bytes, the server holds at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from tierwise_server.resources.memory import MIB, Budget
from tierwise_steps.errors import RequestError
from tierwise_steps.tensors import require_memory

MAX_QUEUE_BYTES = 256 * MIB
# A long queue leaves this much free, or half-read bodies could fill the memory and all wait for each other.
_SPARE_BYTES = 3 * MIB


class Admission:
    def __init__(self, max_requests: int, budget: Budget | None = None) -> None:
        self.requests = 0
        self.bytes = 0
        self.max_requests = max_requests
        # A body is held twice for a moment: as it came, and as a tensor.
        self.max_bytes = min(MAX_QUEUE_BYTES, budget.room // 2) if budget else MAX_QUEUE_BYTES
        self.needed_memory = budget.needed if budget else 0
        self.memory_phrase = f"the model's `memory` of {budget.limit / MIB:.0f} MiB" if budget else "the memory"

    @contextmanager
    def slot(self) -> Iterator["Slot"]:
        if self.requests >= self.max_requests:
            raise RequestError(f"the queue is full: it holds {self.max_requests} requests", 503)
        slot = Slot(self)
        self.requests += 1
        try:
            yield slot
        finally:
            self.requests -= 1
            self.bytes -= slot.bytes


class Slot:
    """One request's slot in the queue, from its first byte until its answer has been sent."""

    def __init__(self, queue: Admission) -> None:
        self.bytes = 0
        self._queue = queue

    def check_size(self, size: int) -> None:
        """Refuse a body that could never be held, whatever else is in the queue."""
        if size > self._queue.max_bytes:
            queue = self._queue
            raise RequestError(f"{queue.memory_phrase} leaves room for a body of {queue.max_bytes} bytes only", 413)

    def claim(self, size: int) -> None:
        """Bytes are claimed as they arrive, so a caller that announces a body and sends none holds nothing."""
        if self._queue.bytes + size > self._queue.max_bytes:
            raise RequestError(f"the queue is full: it holds {self._queue.max_bytes} bytes", 503)
        if self._queue.bytes + size > self._queue.max_bytes // 4:
            require_memory(_SPARE_BYTES)
        self._count(size)

    def hold_answer(self, size: int) -> None:
        """It counts for at most half the queue, so that one slow reader does not shut out every other caller."""
        self._count(min(size, self._queue.max_bytes // 2))

    def _count(self, size: int) -> None:
        self.bytes += size
        self._queue.bytes += size

    def is_alone(self) -> bool:
        """Otherwise another's run may be taking all the memory."""
        return self._queue.requests == 1

    def others_hold_little(self) -> bool:
        """Runs take turns, so during this request's run the others hold only their bytes."""
        return self._queue.bytes - self.bytes <= self._queue.max_bytes // 4

    def out_of_memory(self, *, is_alone: bool) -> RequestError:
        """413 if the request had the memory to itself, and otherwise 503, on which gateways try again."""
        memory = self._queue.memory_phrase
        if is_alone:
            return RequestError(f"this request does not fit in {memory}; send fewer rows or a smaller input", 413)
        return RequestError(f"other requests fill {memory}; try again", 503)
