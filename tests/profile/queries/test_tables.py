"""Tables of texts, and of files."""

import pytest

from tests.profile.queries.files import JPEG, WAV
from tierwise.api.tensors import TensorSpec
from tierwise.errors import InputError
from tierwise.profile.queries.query import Unsuitable

TEXTS = ['"Café", at last', "#1 fan"]
CSV = 'text,label\n"""Café"", at last",1\n#1 fan,0\n'
ROWS = [{"Sentence": text, "label": label} for text, label in zip(TEXTS, (1, 0), strict=True)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", CSV),
        ("a.csv", CSV.replace("\n", "\r\n").encode("utf-16")),
        ("a.csv", '\ufeffReviews;;\n;;\n;Review;Sentiment\n0;"""Café"", at last";1,0\n;;\n1;#1 fan;0,0\n'),
        ("a.csv", 'label,text\n1.0,"""Café"", at last"\nlabel,text\n0.0,#1 fan'),
        ("a.tsv", 'sentence\tlabel\n"Café", at last\t1\n#1 fan\t0\n'),
        ("a.tsv", CSV.replace(",1", "\t1").replace(",0", "\t0").replace(",label", "\tlabel")),
        ("a.jsonl", '{"text": "\\"Café\\", at last", "label": 1}\n\n{"text": "#1 fan", "label": "0"}\n'),
        ("a.json", ROWS),
    ],
)
@pytest.mark.parametrize("in_a_folder", [False, True])
def test_every_form_gives_the_same_rows(read, name, content, in_a_folder):
    data = read({name: content}, "Classification", "" if in_a_folder else name)
    assert (data.contents, data.labels, data.classes) == (TEXTS, [1, 0], [])


def test_labels_may_be_names_and_a_text_may_have_several_lines(read):
    data = read({"a.csv": 'text,label\n"one\n\ntwo\n",pos\ntotal,neg\n'})
    assert (data.contents, data.labels, data.classes) == (["one\n\ntwo", "total"], ["pos", "neg"], ["neg", "pos"])


@pytest.mark.parametrize(("name", "content"), [("a.csv", "text\nYes, it is\n"), ("a.txt", "Yes, it is\n\n")])
def test_texts_need_no_labels(read, name, content):
    data = read({name: content}, path=name)
    assert (data.contents, data.labels) == (["Yes, it is"], None)


def test_a_column_that_may_hold_the_labels_is_named(read, capsys):
    assert read({"a.csv": "text,mood\nFine,good"}).labels is None
    assert "if they are in mood, call that column `label`" in capsys.readouterr().err


@pytest.mark.parametrize(("file", "content", "medium"), [("a.jpg", JPEG, "image"), ("a.wav", WAV, "audio")])
def test_a_table_may_give_the_classes_of_files(read, file, content, medium):
    data = read({file: content, "metadata.csv": f"file_name,label\n{file},dog"}, "Classification")
    assert (data.medium, data.labels) == (medium, ["dog"])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": "words,label\nFine,1"}, "has the columns words and label; its header needs a column `text`"),
        ({"a.csv": "text,label\nFine,1\nBad,"}, "a.csv:3: the label is missing"),
        ({"a.csv": "text,label\nFine,1\nBad,#N/A"}, "a.csv:3: the label is missing"),
        ({"a.csv": "text,label\nYes, it is,1"}, "a.csv:2: the row has more cells"),
        ({"a.csv": 'text,label\n"Fine,1\nBad,0'}, "a.csv:2: not valid CSV"),
        ({"a.csv": "text,label\nCafé,1".encode("cp1252")}, "a.csv:2: .*save the file as UTF-8"),
        ({"a.csv": "text,label\n"}, "has no rows"),
        ({"a.jsonl": '{"text": "a"}\n{"text"'}, "a.jsonl:2: not valid JSON"),
        ({"a.jsonl": '{"text": "a", "labels": [1, 2]}'}, "must be one value"),
        ({"train.csv": CSV, "test.csv": CSV}, "give one, such as data/test.csv"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)


def test_a_text_goes_as_the_model_takes_it(read):
    data = read({"a.csv": CSV})
    assert data.query(1, [TensorSpec(name="text", datatype="BYTES", shape=[-1], text=True)]).medium == "text"
    assert data.query(1, [TensorSpec(name="x", datatype="BYTES", shape=[-1, 1])]).tensors["x"].tolist() == [[b"#1 fan"]]
    with pytest.raises(Unsuitable, match="give the task a `kind`"):
        data.query(0, [TensorSpec(name=name, datatype="INT64", shape=[-1, -1]) for name in ("input_ids", "mask")])
