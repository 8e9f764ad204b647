"""Agreement between embeddings: the share of a query's nearest neighbours in the data that two models have in common.

Two models' vectors lie in different spaces, so only what they say of the queries' likeness can be compared.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tierwise.profile.queries.query import Tensors, Unsuitable
from tierwise.profile.scoring.classes import ClassMatcher
from tierwise.profile.scoring.scorer import Scorer, output

_NEIGHBOURS = 10  # or a tenth of the queries if that is fewer, so that chance alone gives little agreement
_FEWEST_QUERIES = 3


class NeighbourAgreement(Scorer):
    def prediction(self, outputs: Tensors, label: Any, matcher: ClassMatcher) -> NDArray[np.float32]:
        vector = np.nan_to_num(output(outputs, "embedding").ravel().astype(np.float32))
        return vector / (np.linalg.norm(vector) or np.float32(1))

    def parts(self, predictions: Sequence[Any], labels: Sequence[Any]) -> list[float]:
        answered = [index for index, vector in enumerate(predictions) if vector is not None]
        if len(answered) < _FEWEST_QUERIES:
            raise Unsuitable(f"comparing nearest neighbours needs at least {_FEWEST_QUERIES} queries; give more data")
        count = max(1, min(_NEIGHBOURS, len(answered) // 10))
        own, theirs = (np.stack([vectors[index] for index in answered]) for vectors in (predictions, labels))
        shares = [0.0] * len(labels)
        for row, index in enumerate(answered):
            shares[index] = len(_nearest(own, row, count) & _nearest(theirs, row, count)) / count
        return shares


def _nearest(vectors: NDArray[np.float32], row: int, count: int) -> set[int]:
    """By cosine similarity, since the vectors have a length of 1."""
    distances = -(vectors @ vectors[row])
    distances[row] = np.inf
    return set(np.argpartition(distances, count - 1)[:count].tolist())
