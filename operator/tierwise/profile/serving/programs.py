"""Running one of Tierwise's programs to its end."""

import time
from collections.abc import Sequence
from pathlib import Path

from tierwise.errors import InputError
from tierwise.local.models import PYTHON
from tierwise.local.process import Process


def run_program(module: str, arguments: Sequence[str], log: Path) -> None:
    """Raises an InputError with the program's last words if it fails."""
    process = Process([*PYTHON, module, *arguments], log)
    try:
        while process.exit_code is None:
            time.sleep(0.02)
        if process.exit_code:
            raise InputError(process.last_words())
    finally:
        process.kill()
