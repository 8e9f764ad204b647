import pytest

from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.profile.queries.synthetic import make_up
from tierwise.profile.serving.wire import usual_request

X = TensorSpec(name="x", datatype="FP16", shape=[-1, 3, -1])
HINT = TensorSpec(name="hint", datatype="INT64", shape=[-1], optional=True)


@pytest.mark.parametrize("shapes", [{None: (3, 7)}, {"x": (1, 3, 7)}])
def test_a_given_shape_is_used_with_or_without_its_batch_axis(shapes):
    query, guesses = make_up([X, HINT], shapes)
    assert (str(query.repeated(2)), guesses) == ("x=2x3x7", {})


def test_an_optional_input_is_sent_only_with_a_shape():
    query, guesses = make_up([X, HINT], {"hint": (1,)})
    assert (str(query), guesses) == ("x=1x3x128 hint=1", {"x": "The shape x=1x3x128"})


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"x": (1, 4, 7)}, "does not fit"),
        ({"z": (1,)}, "inputs are"),
        ({None: (1, 3, 7)}, "each its own shape, as in --shape x=1x3x7"),
        ({"x": (999_999_999, 3, 999_999_999)}, "larger than the 32 MiB"),
    ],
)
def test_a_wrong_shape_is_told_why(shapes, message):
    with pytest.raises(InputError, match=message):
        make_up([X, X.model_copy(update={"name": "mask"})], shapes)


@pytest.mark.parametrize(
    ("medium", "content_type"), [("image", "image/jpeg"), ("text", "text/plain"), ("audio", "audio/wav")]
)
def test_a_picture_text_or_sound_is_made_up_as_a_whole_body(medium, content_type):
    query, guesses = make_up([TensorSpec(name="x", datatype="BYTES", shape=[-1], **{medium: True})], {})
    request = usual_request(query)
    assert request.headers["Content-Type"].startswith(content_type) and request.body == query.tensors["x"].item()
    assert list(guesses) == ["x"] and str(query.repeated(3)) == "x=3"
