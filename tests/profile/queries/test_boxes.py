"""Pictures with boxes, in COCO's, YOLO's and Pascal VOC's layouts."""

import io

import numpy as np
import pytest
from PIL import Image, ImageOps

from tests.profile.queries.files import JPEG, boxes_of, encoded, photo
from tierwise.errors import InputError

ROW = "1 0.25 0.5 0.25 0.5\n"  # In a picture of 40 by 20, it is BOX.
BOX = (5, 5, 15, 15)
DOG = [[(*BOX, "dog")]]
NAMES = "names: [cat, dog]\n"
VOC = (
    "<annotation><size><width>40</width><height>20</height></size><object><name>dog</name><difficult>1</difficult>"
    "<bndbox><xmin>5</xmin><ymin>5</ymin><xmax>15</xmax><ymax>15</ymax></bndbox></object></annotation>"
)


def coco(*others, annotation=(), **image):
    return {
        "images": [{"id": 7, "file_name": "a.jpg", "width": 40, "height": 20} | image, *others],
        "categories": [{"id": 1, "name": "cat"}, {"id": 18, "name": "dog"}],
        "annotations": [{"image_id": 7, "category_id": 18, "bbox": [5, 5, 10, 10]} | dict(annotation)],
    }


OFFICIAL = {"annotations/instances_val2017.json": coco(), "annotations/captions_val2017.json": {"images": []}}
OFFICIAL |= {"val2017/a.jpg": JPEG}
ULTRALYTICS = {f"images/{split}/a.jpg": JPEG for split in ("train", "val")}
ULTRALYTICS |= {"labels/train/a.txt": "", "labels/val/a.txt": ROW}
ROBOFLOW = {f"{split}/images/a.jpg": JPEG for split in ("train", "valid")} | {"valid/labels/a.txt": ROW}
ROBOFLOW |= {"data.yaml": f"train: ../train/images\nval: ../valid/images\n{NAMES}"}
PLAIN = {"images/a.jpg": JPEG, "labels/a.txt": ROW}


@pytest.mark.parametrize(
    ("files", "path"),
    [
        *(({"instances.json": coco(), "images/a.jpg": JPEG}, path) for path in ("", "instances.json", "images")),
        *((OFFICIAL, path) for path in ("", "annotations/instances_val2017.json", "val2017", "annotations")),
        ({"annotations/instances_val.json": coco(), "images/val/a.jpg": JPEG, "images/a.jpg": b""}, ""),
        ({"valid/_annotations.coco.json": coco(), "valid/a.jpg": JPEG}, ""),
        ({"labels.json": coco(), "data/a.jpg": JPEG}, ""),
        ({"result.json": coco(file_name="C:\\Users\\me\\a.jpg"), "images/a.jpg": JPEG}, ""),
        ({"half.json": coco(width=80, height=40, annotation={"bbox": [10, 10, 20, 20]}), "a.jpg": JPEG}, ""),
        (PLAIN | {"data.yaml": NAMES}, ""),
        (PLAIN | {"classes.txt": "cat\r\ndog\r\n\r\n"}, "images"),
        (PLAIN | {"labels/classes.txt": "cat\ndog"}, ""),
        (PLAIN | {"labels/a.txt": "1 0.125 0.25 0.375 0.3 0.2 0.75", "data.yaml": NAMES}, ""),
        (PLAIN | {"labels/a.txt": f"{ROW.strip()} 0.1 0.1 2 0.9 0.9 2", "data.yaml": f"{NAMES}kpt_shape: [2, 3]"}, ""),
        ({"obj.names": "cat\ndog", "obj_train_data/a.jpg": JPEG, "obj_train_data/a.txt": ROW}, ""),
        *(
            (ULTRALYTICS | {"pets.yaml": "path: /gone\nval: images/val\nnames: {0: no, 1: dog}"}, path)
            for path in ("", "pets.yaml", "images/val")
        ),
        (ULTRALYTICS | {"data.yaml": f"val: val.txt\n{NAMES}", "val.txt": "./images/val/a.jpg\n"}, ""),
        *((ROBOFLOW, path) for path in ("", "data.yaml", "valid", "valid/images")),
        ({"a.jpg": JPEG, "a.xml": VOC}, ""),
        ({"JPEGImages/a.jpg": JPEG, "Annotations/a.xml": VOC, "SegmentationClass/a.png": JPEG}, ""),
    ],
)
def test_every_layout_gives_the_same_box(read, files, path):
    assert boxes_of(read(files, "Detection", path)) == DOG


def test_without_names_the_numbers_are_the_model_s_and_a_picture_without_rows_is_empty(read):
    data = read(PLAIN | {"images/b.jpg": JPEG, "images/c.jpg": JPEG, "labels/b.txt": "\n"}, "Detection")
    assert (boxes_of(data), data.classes) == ([[(*BOX, 1)], [], []], [])


def test_coco_keeps_crowds_and_empty_pictures_and_names_those_that_are_missing(read, capsys):
    others = [{"id": 10, "file_name": "b.jpg"}, {"id": 11, "file_name": "gone.jpg"}]
    data = read({"a.jpg": JPEG, "b.jpg": JPEG, "x.json": coco(*others, annotation={"iscrowd": 1})}, "Detection")
    assert [label.crowds.tolist() for label in data.labels] == [[True], []]
    assert (data.classes, data.classes_are_ordered) == (["cat", "dog"], False)
    assert "gone.jpg" in capsys.readouterr().err


def test_a_difficult_object_need_not_be_found(read):
    assert read({"a.jpg": JPEG, "a.xml": VOC}, "Detection").labels[0].crowds.all()


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_a_box_on_a_picture_as_it_is_stored_is_turned_with_it(read, orientation):
    pixels = np.zeros((20, 40), np.uint8)
    pixels[2:9, 5:15] = 255
    stored = encoded(pixels, orientation=orientation)
    data = read({"a.jpg": stored, "x.json": coco(annotation={"bbox": [5, 2, 10, 7]})}, "Detection")
    assert boxes_of(data) == [[(*ImageOps.exif_transpose(Image.open(io.BytesIO(stored))).getbbox(), "dog")]]


@pytest.mark.parametrize("labels", [{"x.json": coco()}, {"a.txt": ROW, "classes.txt": "cat\ndog"}])
def test_a_box_on_the_upright_picture_stays(read, labels):
    assert boxes_of(read({"a.jpg": photo(20, 40, orientation=6)} | labels, "Detection")) == DOG


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            OFFICIAL | {"annotations/instances_train2017.json": coco()},
            "such as data/annotations/instances_val2017.json",
        ),
        ({f"{split}/_annotations.coco.json": coco() for split in ("test", "valid")}, "such as data/valid/_annot"),
        (ULTRALYTICS, "splits train and val; give one, such as data/images/val"),
        ({"x.json": coco()}, r"none of its pictures \(a.jpg\)"),
        ({"x.json": '{"images": [', "a.jpg": JPEG}, "x.json:1: not valid JSON"),
        ({"x.json": {"images": []}, "a.jpg": JPEG}, "lacks the field 'categories'"),
        ({"x.json": coco(annotation={"category_id": 3}), "a.jpg": JPEG}, "category_id 3"),
        ({"x.json": coco(annotation={"bbox": [1, 2]}), "a.jpg": JPEG}, "not in COCO's layout"),
        ({"x.json": coco(width=20, height=40), "a.jpg": JPEG}, "is 40 by 20, but its labels are for .* 20 by 40"),
        (PLAIN | {"labels/a.txt": f"{ROW}1 10 10 10 10"}, "a.txt:2: YOLO's coordinates run from 0 to 1"),
        (PLAIN | {"labels/a.txt": "dog 0.5 0.5 1 1"}, "a.txt:1: .* is not a row of YOLO's"),
        (PLAIN | {"classes.txt": "dog"}, "the class 1 is not in data/classes.txt"),
        (PLAIN | {"data.yaml": "names: dog"}, "`names` must list"),
        ({"images/a.jpg": JPEG, "labels/other.txt": ROW}, "with the pictures' own stems"),
        ({"a.jpg": JPEG, "a.json": {"shapes": []}}, "needs COCO's JSON file, YOLO's"),
        ({"a.jpg": JPEG, "a.xml": VOC.replace("xmin", "left")}, "a whole <bndbox>"),
    ],
)
def test_labels_that_would_be_misread_are_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files, "Detection")


@pytest.mark.parametrize(
    "files", [PLAIN, OFFICIAL, ROBOFLOW, {"a.jpg": JPEG, "a.txt": ROW}, {"a.jpg": JPEG, "a.xml": VOC}]
)
def test_boxes_need_a_kind_or_a_scorer(read, files):
    with pytest.raises(InputError, match="are boxes, so task t needs `kind: Detection`, or else --scorer t="):
        read(files)


@pytest.mark.parametrize("kind", [None, "Detection"])
def test_a_scorer_gets_yolo_s_text_or_coco_s_annotations(read, kind):
    assert read({f"yolo/{name}": each for name, each in PLAIN.items()}, kind, "yolo", has_scorer=True).labels == [ROW]
    ((annotation,),) = read(OFFICIAL, kind, "val2017", has_scorer=True).labels
    assert (annotation["bbox"], annotation["category"]) == ([5, 5, 10, 10], "dog")


def test_pictures_alone_have_no_labels_and_an_embedding_needs_none(read):
    assert read({"a.jpg": JPEG}, "Detection").labels is None
    assert read({"x.json": coco()}, "Embedding", "x.json").labels is None


def test_the_folders_of_labelled_pictures_are_not_taken_for_classes(read):
    with pytest.raises(InputError, match="are boxes"):
        read({"images/door/a.jpg": JPEG, "images/till/a.jpg": JPEG, "labels/door/a.txt": ROW})


def test_a_split_that_is_not_there_is_not_replaced_in_silence(read, capsys):
    assert boxes_of(read(PLAIN | {"data.yaml": f"val: gone\n{NAMES}"}, "Detection")) == DOG
    assert "`val` names gone, which is not there" in capsys.readouterr().err
