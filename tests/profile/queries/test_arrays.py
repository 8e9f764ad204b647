""".npz files, as people save them."""

import io
import os

import numpy as np
import pytest
from PIL import Image

from tests.vision.stand_ins import picture
from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.profile.queries.arrays import read_arrays
from tierwise.profile.queries.query import Unsuitable


@pytest.fixture
def read(tmp_path):
    def read(kind=None, **arrays):
        np.savez_compressed(tmp_path / "data.npz", **arrays)
        return read_arrays(tmp_path / "data.npz", kind)

    return read


def takes(datatype, *shape, **fields):
    return [TensorSpec(name="x", datatype=datatype, shape=list(shape), **fields)]


@pytest.mark.parametrize(
    ("array", "inputs", "expected"),
    [
        (np.ones((2, 3)), takes("FP32", -1, 3), np.ones((1, 3), np.float32)),
        (np.ones((2, 1, 3), ">f4"), takes("FP32", 1, 3), np.ones((1, 3), np.float32)),
        (np.ones((2, 3)), takes("INT64", 8, 3), np.ones((1, 3), np.int64)),
        (np.ones((2, 4, 4), np.uint8), takes("FP32", -1, 1, 4, 4), np.ones((1, 1, 4, 4), np.float32)),
        (np.array([[1, 2], [3]], object), takes("INT64", -1, -1), np.array([[3]])),
        (np.array([[1, 2], [3, 4]], object), takes("INT64", -1, 2), np.array([[3, 4]])),
        (np.array(["a", "é"]), takes("BYTES", -1, 1), np.array([["é".encode()]], object)),
        (np.array(["a", "é"], object), takes("BYTES", -1), np.array(["é".encode()], object)),
        (np.array([b"a", b"b\0"], object), takes("BYTES", -1), np.array([b"b\0"], object)),
    ],
)
def test_a_row_becomes_the_tensor_that_the_input_takes(read, array, inputs, expected):
    tensor = read(x=array, source=np.array(["unused", "too"])).query(1, inputs).tensors["x"]
    assert (tensor.dtype, tensor.tolist()) == (expected.dtype, expected.tolist())


def test_pictures_may_be_encoded_or_raw_pixels(read):
    inputs, jpeg = takes("FP32", 1, 3, 8, 8, image=True), picture("red")
    encoded = read(x=np.array([jpeg], object)).query(0, inputs)
    assert encoded.medium == "image" and encoded.tensors["x"].item() == jpeg
    pixels = np.random.default_rng(0).integers(0, 256, (1, 5, 7, 3), np.uint8)
    assert np.array_equal(Image.open(io.BytesIO(read(x=pixels).query(0, inputs).tensors["x"].item())), pixels[0])
    assert not read(x=np.zeros((1, 3, 8, 8))).query(0, inputs).medium


@pytest.mark.parametrize("shape", [(1, 3, 5, 7), (1, 1, 3, 5, 7)])
def test_pixels_may_have_their_channels_first(read, shape):
    pixels = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    sent = read(x=pixels).query(0, takes("FP32", 1, 3, 5, 7, image=True)).tensors["x"].item()
    assert np.array_equal(Image.open(io.BytesIO(sent)), pixels.reshape(3, 5, 7).transpose(1, 2, 0))


def test_pixels_that_would_skip_their_preprocessing_are_doubted_once(read, capsys):
    data = read(x=np.full((2, 3, 8, 8), 200))
    for index in range(2):
        data.query(index, takes("FP32", 1, 3, 8, 8, image=True))
    assert capsys.readouterr().err.count("save it as uint8") == 1


def test_a_kind_takes_a_lone_array_under_any_name(read):
    query = read(sentence=["fine"], label=[1]).query(0, takes("BYTES", -1, text=True))
    assert (query.medium, query.tensors["x"].tolist()) == ("text", [b"fine"])


def test_each_kind_has_its_own_labels(read):
    (boxes,) = read("Detection", x=[0], label=[[[1, 2, 3, 4, 7], [0, 0, 0, 0, -1]]]).labels
    assert (boxes.corners.tolist(), boxes.classes) == ([[1, 2, 3, 4]], [7])
    assert read("Segmentation", x=[0], label=[[[0, 3, 255]]]).labels[0].load().tolist() == [[0, 3, -1]]
    assert read("Depth", x=[0], label=[[[1.5, np.nan]]]).labels[0].load().tolist() == [[1.5, 0]]
    assert read("Transcription", x=[0], label=["007"]).labels == ["007"]


@pytest.mark.parametrize(
    ("label", "labels", "classes"),
    [
        (np.array([[2], [0]]), [2, 0], []),
        (np.array([b"dog", b"cat"]), ["dog", "cat"], ["cat", "dog"]),
        (np.array(["10", "9"], object), [10, 9], []),
    ],
)
def test_labels_are_plain_values(read, label, labels, classes):
    data = read(x=np.ones(2), label=label)
    assert (data.labels, data.classes) == (labels, classes)


@pytest.mark.parametrize(
    ("arrays", "inputs", "message"),
    [
        ({"arr_0": np.ones((1, 3))}, takes("FP32", -1, 3), r"needs the inputs \['x'\], but the arrays are \['arr_0'\]"),
        ({"x": np.ones((1, 3)), "labels": np.ones(1)}, takes("FP32", -1, 3), "name it 'label'"),
        ({"x": np.ones((1, 8, 8, 3))}, takes("FP32", 1, 3, 8, 8), r"a row is \[8, 8, 3\]"),
        ({"x": np.full((1, 3), 0.5)}, takes("INT64", -1, 3), "takes INT64"),
        ({"x": np.array(["a cat"])}, takes("INT64", -1, -1), "give the task a `kind`"),
        ({"text": np.array(["a cat"])}, takes("INT64", -1, -1), "give the task a `kind`"),
        ({"x": np.ones((1, 8, 8, 3))}, takes("BYTES", -1, image=True), "save uint8 pixels"),
        ({"x": np.ones((1, 800))}, takes("BYTES", -1, audio=True), "save each file's bytes"),
    ],
)
def test_data_for_other_inputs_is_told_why(read, arrays, inputs, message):
    with pytest.raises(Unsuitable, match=message):
        read(**arrays).query(0, inputs)


def test_arrays_of_different_lengths_are_an_error(read):
    with pytest.raises(InputError, match="'x': 3, 'label': 2"):
        read(x=np.ones(3), label=np.ones(2))


def test_code_in_a_pickled_array_does_not_run(read, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(InputError, match=r"objects of \w+\.mkdir"):
        read(x=np.array([MakesAFolder()], object))
    assert not (tmp_path / "ran").exists()


def test_another_kind_of_file_is_an_error(tmp_path):
    np.save(tmp_path / "data.npy", np.ones(3))
    with pytest.raises(InputError, match=r"numpy\.savez"):
        read_arrays(tmp_path / "data.npy")
