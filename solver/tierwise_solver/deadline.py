"""The time limit, and the parts of it that each step of a search may use."""

from time import monotonic

_GRACE = 0.25  # seconds


class OutOfTimeError(Exception):
    """Raised inside a search, and caught where the best answer so far is kept."""


class Deadline:
    """A moment at which to stop. `missed` says whether it, or one derived from it, cut any work short."""

    def __init__(self, seconds: float, parent: "Deadline | None" = None) -> None:
        self._end = monotonic() + seconds
        self._parent = parent
        self.missed = False

    @property
    def left(self) -> float:
        return max(self._end - monotonic(), 0.0)

    def fraction(self, share: float) -> "Deadline":
        """An earlier deadline, after `share` of the time left, which keeps the rest for later steps."""
        return Deadline(self.left * share, self)

    def with_grace(self) -> "Deadline":
        """A deadline at least a moment away even if time is up, for the steps without which no plan is usable."""
        return Deadline(max(self.left, _GRACE), self)

    def miss(self) -> None:
        """Record that some work was cut short."""
        self.missed = True
        if self._parent:
            self._parent.miss()

    def reached(self) -> bool:
        """Whether time is up. If so the deadline counts as missed, so ask only in order to skip work."""
        if is_up := not self.left:
            self.miss()
        return is_up

    def check(self) -> None:
        if self.reached():
            raise OutOfTimeError
