"""A user's own function, from a file in the model's folder. It is loaded only if the library names it."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import numpy as np

from tierwise_steps.adapters import DatatypeName
from tierwise_steps.errors import ModelError, RequestError, one_line
from tierwise_steps.media import Deferred, Files, as_tensor
from tierwise_steps.schema import Limits, Line, RelativePath, Settings
from tierwise_steps.step import Facts, Stage, Step, Values
from tierwise_steps.tensors import BYTES, FREE, Tensor, TensorSpec, cast


@dataclass(frozen=True, kw_only=True)
class DeclaredTensor(Settings):
    name: Line
    """The tensor's name."""
    datatype: DatatypeName
    """The type of its elements."""
    shape: Annotated[list[Annotated[int, Limits(ge=-1)]], Limits(max_length=16)]
    """The length of each axis; -1 where it is free."""

    def spec(self) -> TensorSpec:
        return TensorSpec.declared(self.name, self.datatype, self.shape)


DeclaredTensors = Annotated[list[DeclaredTensor], Limits(min_length=1, max_length=16)]


@dataclass(frozen=True, kw_only=True)
class UserStep(Step):
    file: RelativePath
    """The Python file, in the model's folder."""
    function: Line | None = None
    """The function, which is called as `FUNCTION(tensors, facts)` and returns a dict of tensors. Without it,
    `preprocess` or `postprocess`."""
    other_files: Annotated[list[RelativePath], Limits(max_length=16)] | None = None
    """Other files of the model's folder that the function reads or imports."""

    def files(self) -> list[str]:
        return [self.file, *(self.other_files or ())]

    def stage(
        self, takes: Sequence[TensorSpec], gives: Sequence[TensorSpec], folder: Path | None, usual_function: str
    ) -> Stage:
        name = self.function or usual_function
        load, title = partial(_function, folder, self.file, name), f"{name} in {self.file}"

        def run(values: Values, facts: Facts) -> Values:
            tensors = {each.name: _plain(values[each.name]) for each in takes if each.name in values}
            try:
                returned = load()(tensors, facts)
            except MemoryError:
                raise
            except ValueError as error:
                raise RequestError(one_line(error)) from None
            except (Exception, SystemExit) as error:
                raise RequestError(f"{title} failed: {type(error).__name__}: {one_line(error)}", 500) from None
            if not isinstance(returned, Mapping):
                raise RequestError(f"{title} must return a dict of tensors", 500)
            wanted = [each for each in gives if each.name in returned or not each.optional]
            return {each.name: _checked(returned, each, title) for each in wanted}

        return Stage(takes, gives, run, load)


def _function(folder: Path | None, file: str, name: str) -> Callable[[Values, Facts], object]:
    if folder is None or not (folder / file).is_file():
        raise ModelError(f"there is no {file} beside the model. Put it there, or correct the step's `file`")
    function = getattr(_module(folder / file), name, None)
    if not callable(function):
        raise ModelError(
            f"{file} has no function {name!r}. Define {name}(tensors, facts), or set the step's `function`"
        )
    return function  # type: ignore[no-any-return]


@cache
def _module(path: Path) -> ModuleType:
    loader = SourceFileLoader(f"tierwise_user_step_{len(sys.modules)}", str(path))
    module = sys.modules[loader.name] = ModuleType(loader.name)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))  # It comes last, so that a user's module cannot hide one of the server's.
    try:
        loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise ModelError(f"{path.name} cannot be loaded: {type(error).__name__}: {one_line(error)}") from None
    return module


def _plain(value: Tensor | Files | Deferred) -> Tensor:
    if isinstance(value, Files):
        return np.array([bytes(content) for content in value.contents], object)
    return as_tensor(value)


def _checked(returned: Mapping[str, Any], spec: TensorSpec, title: str) -> Tensor:
    """What the library declares is what callers and the contract rely on, so the function is held to it."""
    if spec.name not in returned:
        raise RequestError(f"{title} must return {spec}, but gives only {list(returned)}", 500)
    try:
        tensor = np.asarray(returned[spec.name], object if spec.datatype == BYTES else None)
        tensor = cast(tensor, spec.datatype, spec.name)
    except (RequestError, ValueError, TypeError):
        raise RequestError(f"{title} must return {spec}, but its values are not of that type", 500) from None
    if spec.datatype == BYTES and not all(isinstance(value, str | bytes) for value in tensor.flat):
        raise RequestError(f"{title} must return {spec}, but its values are not str or bytes", 500)
    if spec.axes and (not tensor.size or not tensor.ndim) and tensor.ndim != len(spec.axes):
        shape = [tensor.size if length == FREE else length for length in spec.shape]  # A plain `[]` or a lone value.
        tensor = tensor.reshape(shape) if np.prod(shape) == tensor.size else tensor
    # The first axis is left out, since the server fills up a batch of a fixed size.
    lengths = zip(spec.shape[1:], tensor.shape[1:], strict=False)
    if spec.axes and (tensor.ndim != len(spec.axes) or any(own not in (FREE, length) for own, length in lengths)):
        raise RequestError(f"{title} must return {spec}, but its shape is {list(tensor.shape)}", 500)
    return tensor
