"""When to try again."""

import logging
from collections.abc import Callable
from time import sleep
from typing import TypeVar

from tierwise_server.fetch.errors import Interrupted

# The pauses after attempts that got no further. Longer back-off is the kubelet's, which also makes the failure visible.
PAUSES = (0.25, 0.5, 1.0)
MAX_WAIT_SECONDS = 300  # the sum of the waits that a source may ask for without progress

log = logging.getLogger(__name__)
T = TypeVar("T")


def retrying(attempt: Callable[[], T], progress: Callable[[], int] = lambda: 0, patient: bool = True) -> T:
    """Repeat an attempt while it is interrupted. Only a patient caller waits for as long as the source asks."""
    pauses, waited, furthest = iter(PAUSES), 0.0, progress()
    while True:
        try:
            return attempt()
        except Interrupted as error:
            if progress() > furthest:
                pauses, waited, furthest = iter(PAUSES), 0.0, progress()
            elif error.retry_after:
                if not patient:
                    raise
                wait = max(1.0, error.retry_after)
                if (waited := waited + wait) > MAX_WAIT_SECONDS:
                    raise Interrupted(
                        f"{error} and asks for a wait of {wait:.0f} s; the limit is {MAX_WAIT_SECONDS} s in all"
                    ) from None
                log.info("%s; waiting %.0f s, as it asks", error, wait)
                sleep(wait)
            elif (pause := next(pauses, None)) is not None:
                sleep(pause)
            else:
                raise
