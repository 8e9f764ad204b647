import pytest

from tierwise.api.tensors import Signature
from tierwise.errors import InputError
from tierwise.profile.variants.sizes import fixed_axes, resized, smaller_sizes

FREE = [-1, 3, -1, -1]


def signature(shape):
    return Signature.model_validate({"inputs": [{"name": "x", "datatype": "FP32", "shape": shape}], "outputs": []})


def with_step(**settings):
    return {"preprocess": [{"picture": {"tensor": "x", **settings}}]}


@pytest.mark.parametrize(
    ("settings", "shape", "suffixes", "first"),
    [
        ({"size": [640, 640]}, FREE, "448 320 224", {"size": [448, 448]}),
        ({"size": [300, 100]}, FREE, "212x71 150x50 106x35", {"size": [212, 71]}),
        ({"size": [518, 518]}, FREE, "364 252 182", {"size": [364, 364]}),
        ({"shorterSide": 800, "longerSide": 1333}, FREE, "576 384 288", {"shorterSide": 576, "longerSide": 943}),
        ({"longerSide": 1000, "multipleOf": 64}, FREE, "704 512 384", {"longerSide": 704}),
        ({}, [1, 480, 640, 3], "448x352 320x256 224x160", {"size": [448, 352]}),
        ({}, [1, 3, 64, 64], "32", {"size": [32, 32]}),
    ],
)
def test_each_size_has_about_half_the_pixels_of_the_last_and_keeps_the_stride(settings, shape, suffixes, first):
    entry = with_step(**settings)
    sizes = smaller_sizes(entry, signature(shape))
    assert [size.suffix for size in sizes] == suffixes.split()
    assert resized(entry, sizes[0], signature(shape)) == with_step(**settings | first)
    assert entry == with_step(**settings)


def test_a_size_written_in_inputs_shrinks_too_since_it_wins_over_the_step():
    entry = with_step(size=[640, 640]) | {"inputs": [{"name": "image", "tensor": "x", "image": {"size": [640, 640]}}]}
    smaller = resized(entry, smaller_sizes(entry, signature(FREE))[1], signature(FREE))
    assert smaller["inputs"][0]["image"]["size"] == smaller["preprocess"][0]["picture"]["size"] == [320, 320]


@pytest.mark.parametrize(
    ("shape", "axes"),
    [(FREE, {}), ([1, 3, 480, 640], {"x": {2: 352, 3: 448}}), ([1, 480, 640, 3], {"x": {1: 352, 2: 448}})],
)
def test_only_a_model_of_fixed_size_has_axes_to_free(shape, axes):
    entry = with_step(size=[640, 480])
    assert fixed_axes(entry, smaller_sizes(entry, signature(shape))[0], signature(shape)) == axes


def test_models_that_have_no_smaller_size():
    assert smaller_sizes({}, signature(FREE)) == smaller_sizes(with_step(), signature([1, 1, 28, 28])) == []
    with pytest.raises(InputError, match="nothing sets the size"):
        smaller_sizes({"inputs": [{"name": "x", "image": {}}]}, signature(FREE))
