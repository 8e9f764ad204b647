import numpy as np
import pytest

from tests.profile.scoring.scores import mask, score
from tierwise.errors import InputError
from tierwise.profile.scoring.own import UserScorer, load_scorer


def test_a_scorer_gets_masks_as_arrays_and_a_refusal_counts_as_wrong():
    scorer = UserScorer("own", lambda outputs, labels: np.mean(labels))
    assert score(scorer, [{}, None], [mask([[0, 1]]), mask([[1, 1]])]) == 0.25


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def score(outputs, labels): return 87", "gave 87.0; it must give a number from 0 to 1"),
        ("def score(outputs, labels): return outputs[0]['boxes']", r"(?s)own\.py.*line 1.*KeyError: 'boxes'"),
        ("def other(): pass", "has no function 'score'"),
        ("import absent_package", "absent_package"),
    ],
)
def test_a_faulty_scorer_is_told_why(tmp_path, monkeypatch, source, message):
    monkeypatch.syspath_prepend(tmp_path)  # which also undoes the scorer's own change to the path
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(InputError, match=message):
        score(load_scorer(str(tmp_path / "own.py")), [{}], [0])
