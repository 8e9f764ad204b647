"""Matching the classes that a model answers with to those of the data, which may spell or number them differently."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from tierwise.planning.phrases import some
from tierwise.profile.queries.labels import Class
from tierwise.profile.queries.query import Dataset

_SYNSET = re.compile(r"(n[0-9]{8})[ -](.+)")  # as in "n02123045 tabby, tabby cat"


class ClassMatcher:
    """For one model on one data set. `class_names` are the model's, by number, where they are known."""

    def __init__(self, data: Dataset, class_names: Sequence[str] | None) -> None:
        self._data, self._class_names = data, class_names or ()
        # A number in the data stands for the model's name of that number, unless the model's names are numbers too.
        named: Iterable[tuple[Class, str]] = enumerate(self._class_names)
        if data.classes:
            named = ((name, name) for name in data.classes)
        elif all(map(_is_number, self._class_names)):
            named = ((int(name), name) for name in self._class_names)
        self._names: Mapping[Class, str] = dict(named)
        self._data_index = _Index(self._names.items())
        # Each of the data's classes picks the model's closest names, so "cardigan" is not also "Cardigan, Welsh corgi".
        model_index = _Index((name, name) for name in self._class_names)
        self._of_known: dict[Class, list[Class]] = {name: [] for name in self._class_names}
        for own, name in self._names.items():
            for match in model_index.closest(name):
                self._of_known[match].append(own)
        self._unknown: dict[str, None] = {}
        self._has_matched = False

    def classes_of(self, answer: Class) -> Sequence[Class]:
        """The data's classes that an answered name or number stands for. ImageNet has two that are called "crane".

        For data without labels it gives one form of the class, which is the same for all models that mean it.
        """
        if isinstance(answer, str) and _is_number(answer) and answer not in self._of_known:
            answer = self._names.get(answer, int(answer))
        if not self._data.labels:
            if isinstance(answer, int) and 0 <= answer < len(self._class_names):
                answer = self._class_names[answer]
            return [answer if isinstance(answer, int) else _synonyms(answer)[0]]
        found = self._of_number(answer) if isinstance(answer, int) else self._of_name(answer)
        if found or answer in self._of_known or (isinstance(answer, int) and self.takes_numbers):
            self._has_matched = True
        else:
            self._unknown[str(answer)] = None
        return found

    @property
    def takes_numbers(self) -> bool:
        """Whether a class that the model gives by its number can be found in the data."""
        return bool(self._class_names) or self._data.classes_are_ordered or not self._data.classes

    def unnameable(self, classes: Collection[Class]) -> list[Class]:
        """Those of the data's classes that are not among the model's class names."""
        nameable = {own for matches in self._of_known.values() for own in matches}
        return [each for each in classes if each not in nameable]

    @property
    def mismatch(self) -> str | None:
        """Says so if none of the answers so far could have been right, whatever the query."""
        if self._has_matched or not self._unknown:
            return None
        return (
            f"no label can match: it answers with {some(self._unknown)}, and the data's classes are "
            f"{some(self._data.classes) or 'numbers'}; name the data's classes as the model does"
        )

    def _of_number(self, number: int) -> Sequence[Class]:
        if 0 <= number < len(self._class_names):
            name = self._class_names[number]
            return [number] if self._names.get(number) == name else self._of_known[name]
        if not self._data.classes:
            return [number]
        in_order = self._data.classes_are_ordered and not self._class_names and number >= 0
        return self._data.classes[number : number + 1] if in_order else []

    def _of_name(self, name: str) -> Sequence[Class]:
        return self._of_known[name] if name in self._of_known else self._data_index.closest(name)


class _Index:
    """Finds classes by name: as it is written, or else without regard to case and spaces, or else by a synonym."""

    def __init__(self, named: Iterable[tuple[Class, str]]) -> None:
        self._classes: dict[tuple[int, str], dict[Class, None]] = {}
        for each, name in named:
            for key in _keys(name):
                self._classes.setdefault(key, {})[each] = None

    def closest(self, name: str) -> list[Class]:
        return next((list(self._classes[key]) for key in _keys(name) if key in self._classes), [])


def _keys(name: str) -> list[tuple[int, str]]:
    """The forms of a name, closest first. Only forms of the same rank are compared."""
    synonyms = _synonyms(name)
    return [(0, name), (1, _plain(name)), (2, synonyms[0]), *((3, each) for each in synonyms)]


def _synonyms(name: str) -> list[str]:
    synset = _SYNSET.fullmatch(name)
    names = [*synset[2].split(","), synset[1]] if synset else name.split(",")
    return [plain for each in names if (plain := _plain(each))] or [name]


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+|(?<=\w)-(?=\w)", "", name.casefold())


def _is_number(name: str) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,9}", name))
