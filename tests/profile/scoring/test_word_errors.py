import numpy as np
import pytest

from tests.profile.scoring.scores import score
from tierwise.profile.queries.query import Unsuitable
from tierwise.profile.scoring.word_errors import WordAccuracy


def accuracy(heard, said):
    return score(WordAccuracy(), [None if text is None else {"text": np.array([text], object)} for text in heard], said)


@pytest.mark.parametrize(
    ("heard", "said", "expected"),
    [
        pytest.param(["DON'T STOP WELL KNOWN"], ["“Don\u2019t stop,” well-known!"], 1, id="case and punctuation"),
        pytest.param(["cafe\u0301"], ["CAFÉ"], 1, id="composed letters"),
        pytest.param(["a x c e f g"], ["a b c d e f"], 0.5, id="a substitution, a deletion and an insertion"),
        pytest.param(["a b c", "x"], ["a b c", "d"], 0.75, id="long sounds weigh more"),
        pytest.param(["a b c", None], ["a b c", "d"], 0.75, id="a refusal"),
        pytest.param(["a b", "noise"], ["a b", ""], 0.5, id="silence"),
        pytest.param(["x y z"], ["a"], 0, id="no less than 0"),
    ],
)
def test_one_less_the_word_error_rate(heard, said, expected):
    assert accuracy(heard, said) == expected


def test_transcripts_without_words_have_no_score():
    with pytest.raises(Unsuitable, match="no sound has any"):
        accuracy(["a"], ["..."])
