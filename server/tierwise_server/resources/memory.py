"""Keeping the process within its memory limit.

What a run needs cannot be told from its input: attention grows with the square of a length, and some operators size
their output by values. So nothing is estimated. Once the model is loaded, RLIMIT_DATA caps what the process can
allocate on top. An allocation past the cap fails with an error that can be handled, where going past a cgroup's limit
gets the process killed, with every caller's queries in it.
"""

import ctypes
import logging
import mmap
import re
import resource
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

MIB = 2**20

# For pages that become resident without being allocated: stacks, and library code that runs for the first time.
_MARGIN = 8 * MIB
_LEAST_ROOM = 8 * MIB
_MADV_POPULATE_READ = 22
_STATM, _MAPS, _STATUS = Path("/proc/self/statm"), Path("/proc/self/maps"), Path("/proc/self/status")
_PEAK = re.compile(r"VmHWM:\s*(\d+) kB")
_WRITABLE_FILE_MAPPING = re.compile(rb"^(\w+)-(\w+) rw-p \S+ \S+ [1-9]", re.MULTILINE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Budget:
    limit: int  # for the whole process
    room: int  # what the loaded model leaves of it for requests
    needed: int = 0  # the limit that would be enough, if this one is not


def read_mapped_weights() -> None:
    """ONNX Runtime maps a model's external data, whose pages would otherwise add to the memory as queries read them."""
    for bounds in _WRITABLE_FILE_MAPPING.findall(_MAPS.read_bytes() if _MAPS.exists() else b""):
        start, end = (int(address, 16) for address in bounds)
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), _MADV_POPULATE_READ)


def peak() -> int:
    """The most bytes that the process has had resident. 0 where the system is not Linux."""
    found = _PEAK.search(_STATUS.read_text()) if _STATUS.exists() else None
    return int(found[1]) * 1024 if found else 0


def enforce(limit: int, smallest_query_fits: Callable[[], bool]) -> Budget | None:
    """Cap the process so that its resident memory stays within `limit`. None where the system is not Linux.

    A limit that would refuse every query is exceeded, with a warning: that may work, and refusing cannot.
    """
    if not _STATM.exists():
        return None
    _, resident, file_backed, _, _, allocated, _ = (int(pages) * mmap.PAGESIZE for pages in _STATM.read_text().split())

    def fits(room: int) -> bool:
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        soft = allocated + room if hard == resource.RLIM_INFINITY else min(allocated + room, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))
        return soft == hard or smallest_query_fits()

    room = limit - resident - _MARGIN
    if room >= _LEAST_ROOM and fits(room):
        return Budget(limit, room)
    # The kernel drops the pages of mapped files before it kills for a cgroup's limit, so a pod can live on those.
    room = max(limit - (resident - file_backed) - _MARGIN, 2 * _LEAST_ROOM)
    while not fits(room):
        room += room // 2
    needed = ((resident + _MARGIN + room) // MIB + 1) * MIB
    log.warning(
        "a memory limit of %d MiB is too tight for this model and cannot be guaranteed: raise its `memory` to %d MiB",
        limit // MIB,
        needed // MIB,
    )
    return Budget(limit, room, needed)
