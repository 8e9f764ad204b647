"""Pictures with masks or depths."""

import io

import numpy as np
import pytest
from PIL import Image
from pycocotools import mask as coco_masks

from tests.profile.queries.files import classes_of, encoded, photo
from tierwise.errors import InputError
from tierwise.profile.queries.labels import IGNORED
from tierwise.profile.queries.layouts.outlines import decode_runs, fill

PICTURE = {"images/a.jpg": photo(4, 2)}
MASK = np.array([[0, 1, 1, 255], [0, 2, 2, 0]], np.uint8)
OUTLINED = [["background", "dog", "dog", "background"]] * 2


def with_palette(values):
    image = Image.frombytes("P", values.shape[::-1], values.tobytes())
    image.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    return encoded(image)


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def coco(**annotation):
    return {
        "images": [{"id": 1, "file_name": "a.jpg", "width": 4, "height": 2}],
        "categories": [{"id": 18, "name": "dog"}],
        "annotations": [{"image_id": 1, "category_id": 18} | annotation],
    }


@pytest.mark.parametrize(
    "files",
    [
        {"masks/a.png": encoded(MASK)},
        {"labels/a.png": with_palette(MASK)},
        {"annotations/a.png": encoded(np.dstack([MASK] * 3))},
        {"masks/a.npy": npy(MASK.astype(float))},
    ],
)
def test_a_mask_holds_class_numbers_and_255_is_ignored(read, files):
    (mask,) = read(PICTURE | files, "Segmentation").labels
    assert (classes_of(mask), mask.classes) == ([[0, 1, 1, IGNORED], [0, 2, 2, 0]], [0, 1, 2])


def test_a_mask_s_classes_may_have_names(read):
    data = read(PICTURE | {"masks/a.png": encoded(MASK), "classes.txt": "sky\nroad\ncar"}, "Segmentation")
    assert classes_of(data.labels[0])[1] == ["sky", "car", "car", "sky"]


def test_in_black_and_white_masks_white_is_the_object(read, capsys):
    (mask,) = read(PICTURE | {"masks/a.png": encoded((MASK == 1) * np.uint8(255))}, "Segmentation").labels
    assert classes_of(mask) == [[0, 1, 1, 0], [0] * 4] and "255 is read as class 1" in capsys.readouterr().err


def test_a_mask_is_turned_with_its_picture_and_a_picture_without_one_is_left_out(read, capsys):
    files = {"images/a.jpg": photo(4, 2, orientation=6), "images/b.jpg": photo(), "masks/a.png": encoded(MASK % 255)}
    (mask,) = read(files, "Segmentation").labels
    assert np.array_equal(mask.load(), np.rot90(MASK % 255, -1)) and "b.jpg" in capsys.readouterr().err


@pytest.mark.parametrize(
    "files",
    [
        {"x.json": coco(segmentation=[[1, 0, 3, 0, 3, 2, 1, 2]])},
        {"x.json": coco(segmentation={"size": [2, 4], "counts": [2, 4, 2]})},
        {"labels/a.txt": "0 0.25 0 0.75 0 0.75 1 0.25 1", "classes.txt": "dog"},
    ],
)
def test_outlines_are_painted_on_a_background(read, files):
    assert classes_of(read(PICTURE | files, "Segmentation").labels[0]) == OUTLINED


def test_runs_and_polygons_give_the_pixels_that_pycocotools_does():
    region = np.random.default_rng(0).random((30, 40)) < np.linspace(0, 1, 40) ** 4
    counts = coco_masks.encode(np.asfortranarray(region, np.uint8))["counts"].decode()
    assert np.array_equal(decode_runs(counts, region.shape), region)

    polygon = [10.3, 5.2, 90.7, 20.1, 70.2, 75.8, 40.5, 40.5, 15.1, 60.9]
    theirs = coco_masks.merge(coco_masks.frPyObjects([polygon], 80, 100))
    ours = coco_masks.encode(np.asfortranarray(fill([polygon], (80, 100)), np.uint8))
    assert coco_masks.iou([ours], [theirs], [0]).item() > 0.97


@pytest.mark.parametrize(
    "files",
    [
        {"depth/a.png": encoded(np.array([[1500, 0, 0, 0]] * 2, np.uint16)), "labels/a.png": encoded(MASK)},
        {"depth/a.npy": npy(np.array([[1.5, np.nan, np.inf, -1]] * 2)[..., None])},
    ],
)
def test_depths_are_in_metres_and_0_where_unknown(read, files):
    (depths,) = read(PICTURE | files, "Depth").labels
    assert depths.load()[0].tolist() == pytest.approx([1.5, 0, 0, 0])


@pytest.mark.parametrize(
    ("files", "kind", "message"),
    [
        ({"masks/a.png": photo(4, 2, "PNG")}, "Segmentation", "not a colour"),
        ({"masks/a.png": encoded(MASK.T)}, "Segmentation", "is 4 by 2, but its labels are for a picture of 2 by 4"),
        ({"masks/a.png": b"\x89PNG"}, "Segmentation", "cannot read .*a.png"),
        ({"masks/a.png": encoded(MASK), "classes.txt": "a\nb"}, "Segmentation", "the class 2 is not in"),
        ({"masks/a_mask.png": encoded(MASK)}, "Segmentation", "the pictures' own stems"),
        ({"x.json": coco(bbox=[0, 0, 1, 1])}, "Segmentation", "has no `segmentation`"),
        ({"labels/a.txt": "0 .5 .5 1 1", "classes.txt": "dog"}, "Segmentation", "boxes, not outlines"),
        ({"labels/a.txt": "0 0 0 1 0 1 1"}, "Segmentation", "name them in a data.yaml"),
        ({"depth/a.png": encoded(MASK)}, "Depth", "has 8 bits a pixel"),
        ({"masks/a.png": encoded(MASK)}, "Depth", "needs a 16-bit PNG"),
        ({"masks/a.png": encoded(MASK)}, None, "needs `kind: Segmentation`"),
        ({"depth/a.png": encoded(MASK)}, "Classification", "needs `kind: Depth`"),
    ],
)
def test_maps_that_would_be_misread_are_refused(read, files, kind, message):
    with pytest.raises(InputError, match=message):
        read(PICTURE | files, kind)
