"""Smaller inputs for a model that takes pictures. They need only other settings in the model's entry."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass

from tierwise.api.tensors import Signature
from tierwise.errors import InputError
from tierwise.profile.library.draft import Fields
from tierwise_steps.pictures.layout import Layout, possible_layouts
from tierwise_steps.tensors import FREE, TensorSpec

_SCALES = (2**-0.5, 2**-1, 2**-1.5)  # of a side, so that each has half the pixels of the one before
_SIDES = ("shorterSide", "longerSide")
_STRIDES = (32, 16, 14, 8, 1)  # the usual ones of convolutional networks, and the patches of vision transformers
_SMALLEST_SIDE = 32


@dataclass(frozen=True)
class Size:
    scale: float
    suffix: str  # of the variant's name, such as 320 or 320x256


@dataclass(frozen=True)
class _Picture:
    """One place in an entry that says how pictures are resized: a `picture` step, or the `image` of an input."""

    settings: Fields
    tensor: str
    layout: Layout

    @property
    def is_fixed(self) -> bool:
        return (self.layout.width, self.layout.height) != (FREE, FREE)

    def scaled(self, scale: float) -> Fields:
        """The settings that change. It is empty where another place gives the size, or none does."""
        unit = self.settings.get("multipleOf")
        size = self.settings.get("size") or (self.layout.width, self.layout.height)
        if FREE not in size:
            return {"size": [_scaled(side, scale, unit, size) for side in size]}
        sides = {name: self.settings[name] for name in _SIDES if name in self.settings and not self.is_fixed}
        return {name: _scaled(side, scale, unit, [side]) for name, side in sides.items()}


def smaller_sizes(entry: Fields, signature: Signature) -> list[Size]:
    """Largest first. It is empty for a model without pictures, and raises an InputError if they cannot shrink."""
    if not (pictures := list(_pictures(entry, signature))):
        return []
    if not any(picture.scaled(1) for picture in pictures):
        raise InputError("nothing sets the size of its pictures; set `size` or `longerSide` in its `image`")
    sizes: dict[str, Size] = {}
    for scale in (1, *_SCALES):
        changed = next(filter(None, (picture.scaled(scale) for picture in pictures)))
        sides = changed.get("size") or list(changed.values())[:1]
        if scale == 1 or min(sides) >= _SMALLEST_SIDE:
            suffix = "x".join(map(str, dict.fromkeys(sides)))
            sizes.setdefault(suffix, Size(scale, suffix))
    return list(sizes.values())[1:]


def resized(entry: Fields, size: Size, signature: Signature) -> Fields:
    """A copy of the entry. `signature` is that of the file that its settings were written for."""
    entry = deepcopy(entry)
    for picture in _pictures(entry, signature):
        picture.settings.update(picture.scaled(size.scale))
    return entry


def fixed_axes(entry: Fields, size: Size, signature: Signature) -> dict[str, dict[int, int]]:
    """By input and axis: the lengths that this size needs, where the model's file has fixed others."""
    return {
        picture.tensor: dict(zip(map(picture.layout.order.index, "WH"), sides, strict=True))
        for picture in _pictures(entry, signature)
        if picture.is_fixed and (sides := picture.scaled(size.scale).get("size"))
    }


def _pictures(entry: Fields, signature: Signature) -> Iterator[_Picture]:
    """Those of `inputs` come first, since they win over a step's."""
    adapters = entry.get("inputs") or ()
    own_names = {each["name"]: each.get("tensor") or each["name"] for each in adapters}
    places = [(each["image"], own_names[each["name"]]) for each in adapters if each.get("image") is not None]
    steps = (step["picture"] for step in entry.get("preprocess") or () if "picture" in step)
    places += [(step, own_names.get(step.get("tensor"), step.get("tensor"))) for step in steps]
    tensors = {each.name: each for each in signature.inputs}
    for settings, name in places:
        if tensor := tensors.get(name):  # Otherwise a user's own step lies between the picture and the model.
            spec = TensorSpec.declared(name, tensor.datatype, tensor.shape)
            yield from (_Picture(settings, name, layout) for layout in possible_layouts(spec)[:1])


def _scaled(side: int, scale: float, unit: int | None, sides: Sequence[int]) -> int:
    """A multiple of `unit`, or else of the largest usual stride that divides all of `sides`."""
    unit = unit or next(stride for stride in _STRIDES if not any(each % stride for each in sides))
    return max(1, round(side * scale / unit)) * unit
