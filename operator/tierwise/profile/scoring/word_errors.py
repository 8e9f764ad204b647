"""One less the word error rate of all transcripts together, and no less than 0. Case and punctuation do not count."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer, Tally, output

_APOSTROPHES = "'\u2019\u02bc"


class WordAccuracy(Scorer):
    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> str:
        return " ".join(map(str, output(outputs, "text").flat))

    def parts(self, predictions: Sequence[str | None], labels: Sequence[str]) -> list[tuple[int, int]]:
        """Each query's errors, and the words of its label."""
        said = [_words(label) for label in labels]
        if not any(said):
            raise Unsuitable("the word error rate needs words to compare with, and no sound has any")
        pairs = zip(predictions, said, strict=True)
        return [(_edit_distance(_words(heard or ""), words), len(words)) for heard, words in pairs]

    def tally(self, parts: Sequence[tuple[int, int]]) -> Tally:
        errors, words = np.array(parts).T
        return lambda chosen: max(0.0, 1 - float(errors[chosen].sum() / words[chosen].sum()))


def _words(text: str) -> list[str]:
    """Punctuation parts words as a space does, but for an apostrophe, so that "don't" stays one word."""
    letters = (letter for letter in unicodedata.normalize("NFKC", text).casefold() if letter not in _APOSTROPHES)
    return "".join(" " if unicodedata.category(letter).startswith("P") else letter for letter in letters).split()


def _edit_distance(heard: Sequence[str], said: Sequence[str]) -> int:
    """Levenshtein's: the fewest words to substitute, insert and delete."""
    distances = list(range(len(said) + 1))
    for row, word in enumerate(heard, 1):
        above, distances = distances, [row]
        for column, other in enumerate(said):
            distances.append(min(above[column] + (word != other), above[column + 1] + 1, distances[column] + 1))
    return distances[-1]
