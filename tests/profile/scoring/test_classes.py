import pytest

from tests.profile.scoring.scores import matcher

IMAGENET = ["tabby, tabby cat", "crane", "Cardigan, Cardigan Welsh corgi", "cardigan", "crane"]


@pytest.mark.parametrize(
    ("classes", "class_names", "answer", "expected"),
    [
        (["Traffic_Light"], ["traffic light"], "traffic light", ["Traffic_Light"]),
        (["diningtable"], None, "dining table", ["diningtable"]),
        (["tabby_cat"], IMAGENET, IMAGENET[0], ["tabby_cat"]),
        (["tabby, tabby cat"], ["Tabby"], "Tabby", ["tabby, tabby cat"]),
        (["n02123045"], ["n02123045 tabby, tabby cat"], 0, ["n02123045"]),
        (["n02123045-tabby"], IMAGENET, 0, ["n02123045-tabby"]),
        (["cardigan"], IMAGENET, IMAGENET[2], []),
        (["C", "C++"], ["c++", "c"], "c++", ["C++"]),
        (["cat", "dog"], ["dog", "cat"], 0, ["dog"]),
        (["cat", "dog"], None, "1", ["dog"]),
        (["cat", "dog"], None, "2", []),
        ([], IMAGENET, "crane", [1, 4]),
        ([], IMAGENET, 4, [4]),
        ([], ["dog", "cat"], "CAT", [1]),
        ([], ["1", "2", "5"], "5", [5]),
        ([], ["1", "2", "5"], 0, [1]),
        ([], ["7", "seven"], "7", [0]),
        ([], None, "7", [7]),
        (["7", "seven"], None, "7", ["7"]),
    ],
)
def test_an_answer_stands_for_the_data_s_class(classes, class_names, answer, expected):
    assert list(matcher(classes=classes, class_names=class_names).classes_of(answer)) == expected


def test_a_number_is_not_looked_up_among_classes_that_have_no_order():
    own = matcher(classes=["cat", "dog"], classes_are_ordered=False)
    assert not own.classes_of("1") and "no label can match" in own.mismatch


@pytest.mark.parametrize(("classes", "words"), [(["n01440764", "n01443537"], "n01440764"), ([], "numbers")])
def test_answers_that_can_never_be_right_are_noticed(classes, words):
    own = matcher(classes=classes)
    own.classes_of("goldfish")
    assert "it answers with goldfish" in own.mismatch and words in own.mismatch


def test_a_model_that_is_merely_wrong_is_no_mismatch():
    own = matcher(classes=["cat"], class_names=["cat", "dog"])
    assert not own.classes_of("dog") and own.mismatch is None
