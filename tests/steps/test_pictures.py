"""The model gets the tensor that its training pipeline would have made of the picture."""

import base64
import io
import json
import struct

import numpy as np
import pytest
from PIL import Image

from tests.server import models
from tests.server.calls import query
from tests.steps.files import encoded, noise
from tierwise_server.protocol import metadata, requests
from tierwise_steps.errors import RequestError
from tierwise_steps.pictures.settings import IMAGENET_MEAN, IMAGENET_STD

PICTURE = noise(6, 4)
PIXELS = np.asarray(PICTURE)
CHW = PIXELS.transpose(2, 0, 1)
GREY = np.asarray(PICTURE.convert("L"))


@pytest.fixture
def model(served):
    return lambda kind, **image: served(models.identity(kind), [{"name": "x", "image": image}])


def in_base64(*files):
    return query([base64.b64encode(file).decode() for file in files], "BYTES")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("float[n,3,4,6]", CHW[None] / 255),
        ("float16[1,4,6,3]", PIXELS[None] / 255),
        ("uint8[n,h,w,3]", PIXELS[None]),
        ("int32[n,c,h,w]", CHW[None]),
        ("uint8[n,h,w,channels]", PIXELS[None]),
        ("uint8[n,3,4,w]", CHW[None]),
        ("uint8[n,1,4,6]", GREY[None, None]),
        ("uint8[n,4,6]", GREY[None]),
        ("uint8[3,h,w]", CHW),
        ("uint8[h,w,3]", PIXELS),
        ("uint8[n,5,w,4]", np.asarray(PICTURE.convert("RGBA").resize((8, 5), Image.BILINEAR))[None]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_layout_type_and_channels_follow_from_the_model(model, kind, expected):
    assert model(kind)(encoded(PICTURE))["y"] == pytest.approx(expected, abs=1e-3)


def test_mean_and_std_are_in_the_order_of_the_models_channels(model):
    mean, std = np.array([0.1, 0.2, 0.3]), np.array([1, 2, 4])
    call = model("float[n,h,w,3]", size=[3, 5], channelOrder="BGR", mean=mean.tolist(), std=std.tolist())
    resized = np.asarray(PICTURE.resize((3, 5), Image.BILINEAR))
    assert call(encoded(PICTURE))["y"][0] == pytest.approx((resized[..., ::-1] / 255 - mean) / std, abs=1e-6)


@pytest.mark.parametrize(("size", "resized", "corner"), [((101, 60), (60, 36), (14, 2)), ((20, 45), (36, 81), (2, 24))])
def test_crop_resizes_the_shorter_side_and_keeps_the_centre(model, size, resized, corner):
    left, top = corner
    # Away from black and white, where bicubic overshoot is clipped after whichever pass Pillow makes first.
    picture = noise(*size).point(lambda value: 64 + value // 2)
    expected = np.asarray(picture.resize(resized, Image.BICUBIC))[top : top + 32, left : left + 32]
    call = model("uint8[n,32,32,3]", fit="Crop", cropFraction=0.875, interpolation="Bicubic")
    assert np.abs(call(encoded(picture))["y"][0] - expected).max() <= 1


def test_letterbox_pads_both_sides_with_grey(model):
    (answer,) = model("uint8[n,8,6,3]", fit="Letterbox")(encoded(PICTURE))["y"]
    assert np.array_equal(answer[2:6], PIXELS)
    assert (answer[[0, 1, 6, 7]] == 114).all()


@pytest.mark.parametrize("rows", ["n", "1", "2"])
def test_a_query_holds_several_pictures_whatever_the_models_batch(model, rows):
    call, pictures = model(f"uint8[{rows},4,6,3]"), [noise(6, 4, seed) for seed in range(3)]
    files = [encoded(picture) for picture in pictures]
    binary = b"".join(struct.pack("<I", len(file)) + file for file in files)
    header = json.dumps(query([], "BYTES", shape=[3, 1], parameters={"binary_data_size": len(binary)})).encode()
    for answer in (call(in_base64(*files)), call(header + binary, str(len(header)))):
        assert np.array_equal(answer["y"], np.stack(pictures))


def test_base64_may_be_written_in_any_usual_way(model):
    file = encoded(PICTURE)
    texts = [
        base64.encodebytes(file).decode(),
        base64.urlsafe_b64encode(file).decode().rstrip("="),
        f"data:image/png;base64,{base64.b64encode(file).decode()}",
    ]
    assert (model("uint8[n,4,6,3]")(query(texts, "BYTES"))["y"] == PIXELS).all()


def test_a_picture_input_still_takes_its_tensor_as_it_is(model):
    call = model("float[n,3,4,6]", mean=[0.5])
    assert np.array_equal(call(query(CHW[None]))["y"][0], CHW)
    assert metadata.of_task(call.task)["inputs"] == [
        {"name": "x", "datatype": "FP32", "shape": [-1, 3, 4, 6], "parameters": {"image": True}}
    ]


def test_a_picture_that_is_cut_short_fails_only_its_caller(model):
    task, file = model("uint8[n,4,6,3]").task, encoded(PICTURE)
    bodies = [file, file[:70], json.dumps(query(PIXELS[None], "UINT8")).encode(), file]
    outcomes = task.answer([requests.decode(body, None, task).inputs for body in bodies])
    assert "cut short" in str(outcomes.pop(1))
    assert [outcome["y"].tolist() for outcome in outcomes] == [[PIXELS.tolist()]] * 3


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("uint8[n,h,w,3]", in_base64(encoded(PICTURE), encoded(noise(2, 2))), "differ in size"),
        ("uint8[h,w,3]", in_base64(encoded(PICTURE), encoded(PICTURE)), "one picture"),
        ("uint8[n,4,6,3]", in_base64(), "no picture"),
        ("uint8[n,4,6,3]", query(["https://example.com/cat.jpg"], "BYTES"), "not a JPEG, PNG, WebP, BMP, TIFF or GIF"),
    ],
)
def test_pictures_that_make_no_tensor_are_told_why(model, kind, body, message):
    with pytest.raises(RequestError, match=message):
        model(kind)(body)


def test_a_picture_for_a_model_without_image_is_told_the_cure(served):
    with pytest.raises(RequestError, match="takes no pictures: send a tensor, or set `image`"):
        served(models.DOUBLE)(encoded(PICTURE))


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (
            {"mean": [123.675, 116.28, 103.53], "std": [58.395, 57.12, 57.375]},
            (PIXELS / 255 - IMAGENET_MEAN) / IMAGENET_STD,
        ),
        ({"mean": [104, 117, 123]}, PIXELS - np.array([104, 117, 123])),
        ({"mean": [127.5], "std": [127.5]}, PIXELS / 127.5 - 1),
        ({"std": [255]}, PIXELS / 255),
        ({"maxValue": 255}, PIXELS),
        ({"maxValue": 1, "mean": [2]}, PIXELS / 255 - 2),
    ],
)
def test_mean_and_std_are_taken_on_the_scale_that_they_are_plainly_for(model, image, expected):
    assert model("float[n,4,6,3]", **image)(encoded(PICTURE))["y"][0] == pytest.approx(expected, abs=1e-4)


def test_an_int8_input_gets_each_pixel_less_128(model):
    assert np.array_equal(model("int8[n,4,6,3]")(encoded(PICTURE))["y"][0], PIXELS.astype(int) - 128)


def test_a_size_that_the_model_cannot_take_is_answered_with_the_setting_that_cures_it(served):
    halved_and_joined = """(float[n,3,h,w] x) => (float[n,6,h,w] y) <float[4] twice = {1, 1, 2, 2}> {
        half = MaxPool<kernel_shape=[2,2], strides=[2,2]>(x)
        whole = Resize(half, , twice) y = Concat<axis=1>(x, whole) }"""
    with pytest.raises(RequestError, match=r"Concat.*a picture of 7 by 5.*`image.size`"):
        served(halved_and_joined, [{"name": "x", "image": {}}])(encoded(noise(7, 5)))
    rounding = served(halved_and_joined, [{"name": "x", "image": {"multipleOf": 4}}])
    assert rounding(encoded(noise(7, 5)))["y"].shape == (1, 6, 4, 8)


@pytest.mark.parametrize(("size", "expected"), [((64, 43), (119, 80)), ((43, 64), (80, 119)), ((200, 50), (133, 33))])
def test_the_shorter_side_is_set_unless_the_longer_would_pass_its_limit(model, size, expected):
    answer = model("uint8[n,h,w,3]", shorterSide=80, longerSide=133)(encoded(noise(*size)))["y"]
    assert answer.shape[2:0:-1] == expected


def test_a_jpeg_is_decoded_at_a_reduced_size_only_if_that_is_asked_for(model):
    file = encoded(noise(64, 64), "JPEG")
    whole = np.asarray(Image.open(io.BytesIO(file)).resize((8, 8), Image.BILINEAR))
    assert np.array_equal(model("uint8[n,8,8,3]")(file)["y"][0], whole)
    reduced = model("uint8[n,8,8,3]", reducedDecoding=True)(file)["y"][0]
    assert 0 < np.abs(reduced - whole).mean() < 8
