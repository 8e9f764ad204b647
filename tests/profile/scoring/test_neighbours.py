import numpy as np
import pytest

from tests.profile.scoring.scores import agreement
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.scoring.neighbours import NeighbourAgreement

VECTORS = np.random.default_rng(0).normal(size=(100, 8))


def agree(vectors, reference=VECTORS):
    return agreement(NeighbourAgreement(), *([{"embedding": row} for row in each] for each in (vectors, reference)))


def test_the_same_likenesses_in_another_space_agree():
    rotation, _ = np.linalg.qr(np.random.default_rng(1).normal(size=(20, 8)))
    assert agree(3 * VECTORS @ rotation.T) == 1


def test_agreement_falls_with_what_is_lost():
    assert agree(VECTORS[::-1]) < 0.15 < agree(VECTORS[:, :3]) < agree(VECTORS[:, :7]) < 1


def test_two_queries_would_always_agree_and_are_too_few():
    with pytest.raises(Unsuitable, match="at least 3"):
        agree(VECTORS[:2], VECTORS[:2])
