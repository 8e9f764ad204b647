"""Folders of classes, as people have them."""

from pathlib import Path

import pytest

from tests.profile.queries.files import JPEG, WAV, photo
from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.profile.queries.query import Unsuitable


@pytest.fixture
def read(read):
    return lambda *pictures, others=(), **options: read(dict.fromkeys(pictures, JPEG) | dict(others), **options)


@pytest.mark.parametrize(
    ("files", "labels", "classes"),
    [
        (["10/a.jpg", "2/a.JPG", "007/no-ending"], [7, 10, 2], []),
        (["dog/a.jpg", "cat/2024/may/a.jpg", "cat/b.png"], ["cat", "cat", "dog"], ["cat", "dog"]),
        (["set/val/0/a.jpg", "set/val/1/a.jpg"], [0, 1], []),
        (["3/a.jpg"], [3], []),
        (["2024/0/a.jpg", "2024/1/a.jpg"], [0, 1], []),
        (["a.jpg", "b.jpeg"], None, []),
        (["photos/a.jpg", "photos/b.jpg"], None, []),
        (["a.jpg", "b.jpg", "old/c.jpg"], None, []),
        (["masks/a.jpg", "no_masks/a.jpg"], ["masks", "no_masks"], ["masks", "no_masks"]),
        (["0/a.jpg", "1/a.jpg", "overview.jpg"], [0, 1], []),
        (["0/a.jpg", "1/a.jpg", ".ipynb_checkpoints/a.jpg", "__MACOSX/0/._a.jpg"], [0, 1], []),
    ],
)
def test_labels_follow_from_the_folders(read, files, labels, classes):
    data = read(*files)
    assert (data.labels, list(data.classes)) == (labels, classes)


def test_a_class_without_pictures_keeps_its_place_in_the_order(read):
    assert read("ant/a.jpg", "cat/a.jpg", others={"bee/.keep": b""}).classes == ["ant", "bee", "cat"]


@pytest.mark.parametrize("name", ["annotations/all.json", "annotations/.keep", "Annotations/a.png", "lists/val.txt"])
def test_a_folder_of_annotations_is_no_class(read, name):
    data = read("cat/a.jpg", "dog/a.jpg", others={name: JPEG if name.endswith("png") else "{}"})
    assert (data.labels, data.classes) == (["cat", "dog"], ["cat", "dog"])


@pytest.mark.parametrize(("ending", "content", "medium"), [("wav", WAV, "audio"), ("txt", "Fine.", "text")])
def test_classes_may_hold_sounds_or_texts(read, ending, content, medium):
    data = read(others={f"neg/a.{ending}": content, f"pos/a.{ending}": content, "README.txt": "About"})
    assert (data.labels, data.medium) == (["neg", "pos"], medium)


def test_every_format_that_the_server_takes_is_read(read):
    files = {form: photo(form=form) for form in ("PNG", "WEBP", "BMP", "TIFF", "GIF")} | {"unended": JPEG[:-2]}
    assert len(read(others=files).names) == len(files)


def test_a_text_file_beside_each_picture_may_hold_its_class(read):
    assert read("a.jpg", "b.jpg", others={"a.txt": "dog\n", "b.txt": "cat"}).labels == ["dog", "cat"]


def test_other_files_beside_the_pictures_need_a_scorer(read):
    with pytest.raises(InputError, match=r"has a label file for its pictures.*--scorer t="):
        read("a.jpg", others={"a.json": {"class": "dog"}})


def test_litter_is_passed_over_and_what_may_be_a_picture_is_named(read, capsys):
    litter = {"0/.DS_Store": b"x", "0/Thumbs.db": b"x", "README.txt": b"x"}
    bad = {"0/cut.jpg": JPEG[:-100], "1/empty.jpg": b"", "1/phone.heic": b"\0\0\0\x18ftypheic"}
    data = read("0/a.jpg", others=litter | bad | {"1/large.webp": photo(50, 50, "WEBP")})
    assert [Path(name).name for name in data.names] == ["a.jpg", "large.webp"]
    assert data.largest == 1
    said = capsys.readouterr().err
    assert all(name in said for name in bad) and not any(Path(name).name in said for name in litter)


def test_a_link_is_followed_unless_it_leads_back_up(read, tmp_path):
    read("0/a.jpg")
    (tmp_path / "data/1").symlink_to("0")
    (tmp_path / "data/0/up").symlink_to("..")
    assert read().labels == [0, 1]


def test_a_scorer_gets_the_text_beside_each_picture(read):
    assert read("a.jpg", "b.jpg", others={"a.txt": b"0 .5 .5 1 1"}, has_scorer=True).labels == ["0 .5 .5 1 1", ""]


def test_splits_are_not_taken_for_classes(read):
    with pytest.raises(InputError, match=r"splits train and val, not classes; give one, such as data/val"):
        read("train/0/a.jpg", "val/0/a.jpg")


def test_a_folder_without_pictures_is_an_error(read):
    with pytest.raises(InputError, match="no picture, sound or text that can be read"):
        read(others={"notes.pdf": b""})


def test_a_model_without_an_image_adapter_is_told_the_cure(read):
    with pytest.raises(Unsuitable, match=r"'x' takes no pictures.*image:"):
        read("a.jpg").query(0, [TensorSpec(name="x", datatype="FP32", shape=[1, 3, 8, 8])])


def test_a_model_that_takes_bytes_gets_each_file_as_it_is(read):
    assert read("a.jpg").query(0, [TensorSpec(name="x", datatype="BYTES", shape=[-1])]).tensors["x"].tolist() == [JPEG]
