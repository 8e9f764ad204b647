"""Each solve runs in a process of its own, so one that crashes or overruns can be ended, and its memory comes back."""

import asyncio
import gc
import os
import pickle
import sys
import traceback
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

from tierwise.api import Algorithm, DevicePlanSpec, Measured
from tierwise.errors import InputError
from tierwise.planning import Decision, Fleet, Rates, decide

GRACE_SECONDS = 30
"""Beyond `timeLimit`, for starting the process and for building the problem and the answer."""
# A large fleet gets more, since that work does not stop at the limit. These are several times what it takes.
_SECONDS_PER_ROUTE, _SECONDS_PER_DEVICE_AND_MODEL = 3e-4, 1e-5
COMMAND = (sys.executable, "-m", __name__)


class SolveError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason, self.message = reason, message


async def solve(
    fleet: Fleet,
    rates: Rates,
    previous: Mapping[str, DevicePlanSpec],
    excluded: Set[tuple[str, str]],
    algorithm: Algorithm | None = None,
    measured: Mapping[str, Measured] | None = None,
) -> Decision:
    request = await asyncio.to_thread(pickle.dumps, (fleet, rates, previous, excluded, algorithm, measured))
    limit = _allowed_seconds(fleet)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, stdin=asyncio.subprocess.PIPE, stdout=asyncio.subprocess.PIPE
    )
    try:
        async with asyncio.timeout(limit):
            output, _ = await process.communicate(request)
    except TimeoutError:
        raise SolveError("SolverOverran", f"the solver had not finished after {limit:g}s, and was stopped") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if code := process.returncode:
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        raise SolveError("SolverCrashed", f"the solver {how}; see the operator's log and its memory limit")
    answer: Decision | tuple[str, str] = await asyncio.to_thread(pickle.loads, output)
    if isinstance(answer, tuple):
        raise SolveError(*answer)
    return replace(answer, devices={node: answer.devices.get(node) or previous[node] for node in fleet.devices})


def _allowed_seconds(fleet: Fleet) -> float:
    spec = fleet.library.spec if fleet.library else None
    each = len(spec.tasks) * _SECONDS_PER_ROUTE + len(spec.models) * _SECONDS_PER_DEVICE_AND_MODEL if spec else 0
    return fleet.plan.spec.time_limit + GRACE_SECONDS + int(each * len(fleet.devices))


def _read_request() -> tuple[Any, ...]:
    """All of it stays in use, so the collector, which would take most of the time, need not look at it."""
    gc.disable()
    request = pickle.load(sys.stdin.buffer)
    gc.freeze()
    gc.enable()
    return tuple(request)


def _changes(fleet: Fleet, rates: Rates, previous: Mapping[str, DevicePlanSpec], *others: Any) -> Decision:
    """The decision without the devices that stay as they are, which the operator has already."""
    decision = decide(fleet, rates, previous, *others)
    changed = {node: spec for node, spec in decision.devices.items() if spec is not previous.get(node)}
    return replace(decision, devices=changed)


def _serve() -> None:
    # Whatever a library prints goes to the log, not into the answer.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    answer: Decision | tuple[str, str]
    try:
        answer = _changes(*_read_request())
    except InputError as error:
        answer = "CannotPlan", str(error)
    except Exception as error:
        traceback.print_exc()
        answer = "SolverCrashed", f"the solver failed with {type(error).__name__}: {error}"
    with output:
        pickle.dump(answer, output)


if __name__ == "__main__":
    _serve()
