import pytest
from hypothesis import given
from hypothesis import strategies as st

from tierwise.api import Model
from tierwise.profile.variants.selection import Figures, beaten, beats


def figures(name, seconds=1.0, memory=100, accuracy=0.8, tasks="t", floor=None, **fields):
    scores = dict.fromkeys(tasks, accuracy)
    entry = {"name": name, "uri": "/m", "memory": 1, "flopsPerQuery": 1, "accuracy": scores, **fields}
    return Figures(Model.model_validate(entry), seconds, memory, scores, {"t": floor} if floor else {})


@pytest.mark.parametrize(
    ("better", "is_kept"),
    [
        ({"seconds": 0.95, "memory": 95, "accuracy": 0.803}, False),
        ({"seconds": 0.8, "memory": 200, "accuracy": 0.5}, True),
        ({"seconds": 2, "memory": 80, "accuracy": 0.5}, True),
        ({"seconds": 2, "memory": 200, "accuracy": 0.81}, True),
        ({"tasks": "tu"}, True),
    ],
)
def test_a_variant_must_be_notably_better_in_something(better, is_kept):
    assert beaten([figures("variant", **better)], [figures("own")]) == ({} if is_kept else {"variant": "own"})


@pytest.mark.parametrize(
    "limit",
    [{"tiers": ["edge"]}, {"nodeSelector": {"gpu": "yes"}}, {"executionProvider": {"name": "CUDAExecutionProvider"}}],
)
def test_a_model_beats_no_variant_that_runs_where_it_does_not(limit):
    assert not beats(figures("own", **limit), figures("variant"))
    assert beats(figures("own", **limit), figures("variant", **limit))


@pytest.mark.parametrize(("floor", "is_kept"), [(0.8, False), (0.801, True), (0.803, True), (0.804, False)])
def test_a_variant_that_meets_a_floor_loses_to_no_model_that_misses_it(floor, is_kept):
    variant, own = figures("variant", seconds=2, accuracy=0.803, floor=floor), figures("own", floor=floor)
    assert beaten([variant], [own]) == ({} if is_kept else {"variant": "own"})


def test_one_of_two_twins_stays_and_the_users_own_model_is_never_dropped():
    twins = [figures("a", 0.5, accuracy=0.9), figures("b", 0.52, accuracy=0.902)]
    assert beaten(twins, [figures("own")]) == {"a": "b"}


@given(st.lists(st.tuples(st.floats(1, 1.5), st.floats(1, 1.5), st.floats(0.8, 0.82)), max_size=7))
def test_whatever_is_dropped_is_beaten_by_a_model_that_stays(rows):
    variants = {f"v{number}": figures(f"v{number}", *row) for number, row in enumerate(rows)}
    for loser, winner in (dropped := beaten(list(variants.values()), [])).items():
        assert winner not in dropped and beats(variants[winner], variants[loser])
