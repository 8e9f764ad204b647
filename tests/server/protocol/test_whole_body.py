"""Files as curl, browsers and apps send them."""

import numpy as np
import pytest
from urllib3 import encode_multipart_formdata

from tests.server import models
from tests.steps.files import encoded, noise
from tierwise_steps.errors import RequestError

PICTURES = [noise(6, 4, seed) for seed in range(2)]
ONE, OTHER = (("photo.png", encoded(picture)) for picture in PICTURES)


@pytest.fixture
def call(served):
    return served(models.identity("uint8[n,4,6,3]"), [{"name": "x", "image": {}}])


@pytest.mark.parametrize("kind", ["BMP", "TIFF", "PNG"])
@pytest.mark.parametrize("content_type", ["", "application/x-www-form-urlencoded", "image/jpeg", "application/json"])
def test_a_picture_is_known_by_its_first_bytes(call, kind, content_type):
    assert np.array_equal(call(encoded(PICTURES[0], kind), content_type=content_type)["y"][0], PICTURES[0])


def test_a_picture_in_another_format_is_told_which_work(call):
    with pytest.raises(RequestError, match="not a JPEG, PNG, WebP, BMP, TIFF or GIF file, but HEIC"):
        call(b"\0\0\0\x18ftypheic" + b"[" * 5000)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ([("api_key", "k"), ("image", ONE)], [0]),
        ([("file", ONE), ("file", OTHER)], [0, 1]),
        ([("thumbnail", ONE), ("x", OTHER)], [1]),
        ([("x", OTHER[1])], [1]),
    ],
)
def test_a_form_gives_the_part_of_the_inputs_name_or_else_its_files(call, fields, expected):
    body, content_type = encode_multipart_formdata(fields, boundary="a(b")
    content_type = content_type.replace("a(b", '"a(b"')
    assert np.array_equal(call(body, content_type=content_type)["y"], [PICTURES[index] for index in expected])


def test_a_broken_form_is_told_why(call):
    body, content_type = encode_multipart_formdata({"image": ONE})
    for sent, its_type, message in [
        (body[:-20], content_type, "cut short"),
        (body, "multipart/form-data", "has no boundary"),
        (*encode_multipart_formdata({"image": "photo.png"}), "holds no file.*curl -F x=@FILE"),
    ]:
        with pytest.raises(RequestError, match=message):
            call(sent, content_type=its_type)


def test_json_may_still_come_as_plain_text_as_a_browser_sends_it(served):
    body = b'{"inputs": [{"name": "x", "datatype": "FP32", "shape": [1, 2], "data": [1, 2]}]}'
    assert served(models.DOUBLE)(body, content_type="text/plain;charset=UTF-8")["y"].tolist() == [[2, 4]]
