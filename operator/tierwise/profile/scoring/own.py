"""A user's own measure, from `--scorer`."""

import importlib
import runpy
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.errors import InputError
from tierwise.profile.queries.labels import Depths, Mask
from tierwise.profile.queries.query import Tensors
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer, Tally

_Pair = tuple[Tensors | None, Any]  # an answer, or None if the query was refused, and its label


@dataclass(frozen=True)
class UserScorer(Scorer):
    """A function of all the answers and all the labels, since a measure such as mAP is no mean over queries."""

    name: str
    function: Callable[[list[Tensors], list[Any]], Any]

    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> Tensors:
        return outputs

    def parts(self, predictions: Sequence[Tensors | None], labels: Sequence[Any]) -> list[_Pair]:
        return list(zip(predictions, labels, strict=True))

    def tally(self, parts: Sequence[_Pair]) -> Tally:
        # The function takes all labels at once, so masks and depths are loaded only once for all of its calls.
        lazy = {id(label): label for _, label in parts if isinstance(label, Mask | Depths)}
        loaded = {key: label.load() for key, label in lazy.items()}
        pairs = [(outputs, loaded.get(id(label), label)) for outputs, label in parts]

        def scored(chosen: NDArray[np.bool_]) -> float:
            """The function sees only the queries that were answered, and the others count as 0."""
            answered = [(outputs, label) for outputs, label in compress(pairs, chosen) if outputs is not None]
            return self._call(answered) * len(answered) / int(chosen.sum()) if answered else 0

        return scored

    def _call(self, answered: Sequence[tuple[Tensors, Any]]) -> float:
        try:
            score = float(self.function([outputs for outputs, _ in answered], [label for _, label in answered]))
        except Exception as error:
            raise InputError(f"the scorer {self.name} failed:\n{_trace(error)}") from None
        if not 0 <= score <= 1:
            raise InputError(f"the scorer {self.name} gave {score}; it must give a number from 0 to 1")
        return score


def load_scorer(name: str) -> UserScorer:
    """From `FILE.py:FUNCTION` or `MODULE:FUNCTION`. The function's name defaults to `score`."""
    source, _, function = name.rpartition(":") if ":" in name else (name, "", "score")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise InputError(f"--scorer: {source} is not a file")
    # As when Python runs a script or `-m`: the scorer can import the modules beside it.
    sys.path.append(str(Path(source).parent.absolute() if is_file else Path.cwd()))
    try:
        members = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except Exception as error:
        raise InputError(f"--scorer: cannot load {source}:\n{_trace(error)}") from None
    if not callable(members.get(function)):
        raise InputError(f"--scorer: {source} has no function {function!r}; define {function}(outputs, labels)")
    return UserScorer(name, members[function])


def _trace(error: Exception) -> str:
    """The error and the line that raised it."""
    return "".join(traceback.format_exception(error, limit=-1)[1:]).rstrip()
