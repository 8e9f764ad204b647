"""An ONNX file, loaded into ONNX Runtime."""

import logging
import math
import re
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from tierwise_server.resources import memory
from tierwise_server.runtime import graph
from tierwise_server.runtime.containers import Port, input_port, output_port
from tierwise_server.runtime.session import CPU, Provider, open_session
from tierwise_steps.context import Export
from tierwise_steps.errors import ModelError, RequestError, one_line
from tierwise_steps.tensors import BYTES, FREE, Specs, Tensors

# How ONNX Runtime and its providers word a failed allocation. They have no type of error for it.
_OUT_OF_MEMORY = re.compile(
    r"bad_alloc|bad_array_new_length|(failed to|cannot|can't|could not|unable to) allocate|out of memory|MemoryError"
    r"|storage size overflowed|exceeds the supported maximum"
    r"|RUNTIME_EXCEPTION : (?!.*Status Message: .)",  # There was no memory even for the whole message.
    re.IGNORECASE | re.DOTALL,
)
_WARM_UP_AXIS, _WARM_UP_VALUES, _WARM_UP_SECONDS = 32, 2**25, 30

log = logging.getLogger(__name__)


class CannotRun(RequestError):
    """The model has loaded, so it is this input that it cannot take: an index out of range, too small an image."""


class Model:
    def __init__(self, path: Path, provider: Provider | None = None, threads: int = 1) -> None:
        if not path.is_file():
            raise ModelError(f"{path} is not a file")
        self._path = path
        self._session = open_session(path, provider or Provider(), threads)
        self._provider: str = self._session.get_providers()[0]
        self._input_ports = _input_ports(self._session)
        self._output_ports = _output_ports(self._session, path)
        self._warm = False
        self.inputs = {name: port.spec for name, port in self._input_ports.items()}
        self.outputs = {name: port.spec for name, port in self._output_ports.items()}
        overridable = filter(None, map(input_port, self._session.get_overridable_initializers()))
        self._input_ports |= {port.spec.name: port for port in overridable}
        self.initializers = {
            name: replace(port.spec, optional=True)
            for name, port in self._input_ports.items()
            if name not in self.inputs
        }
        """Those that the model also lists as inputs, so that a query may override them."""
        self._export = Export(self.inputs, self.outputs, path.parent, self._session.get_modelmeta().custom_metadata_map)

    def export(self, *, activations: bool = False) -> Export:
        """Telling which outputs come from `activations` takes a walk through the whole graph, so it is asked for."""
        return replace(self._export, outputs=self._activated_outputs) if activations else self._export

    @cached_property
    def _activated_outputs(self) -> Specs:
        activated = graph.activated(self._path, self.outputs)
        return {name: replace(spec, activated=name in activated) for name, spec in self.outputs.items()}

    def run(self, inputs: Tensors, outputs: Iterable[str]) -> Tensors:
        """Raises MemoryError if the run does not fit, and ModelError if the execution provider has stopped working."""
        try:
            return self._run(inputs, outputs)
        except RequestError as error:
            # A GPU that has had a fault fails every later run. A query that is known to work tells whose fault it is.
            if self._provider != CPU and self._warm and self._try_made_up_query() is RequestError:
                raise ModelError(f"the execution provider {self._provider} has stopped working: {error}") from None
            raise

    def warm_up(self) -> None:
        """Run a made-up query, so that threads, buffers and kernels are set up before the first caller waits for them.

        Some models cannot take made-up values, so a failure here is no fault of the model's.
        """
        if self._provider == CPU:  # The others keep copies, and never read what ONNX Runtime has mapped.
            memory.read_mapped_weights()
        self._warm = self._try_made_up_query() is None

    def smallest_query_fits(self) -> bool:
        """Whether the memory that is free now is enough for the query of the warm-up."""
        return not self._warm or self._try_made_up_query() is not MemoryError

    def operators_among(self, candidates: Iterable[str]) -> list[str]:
        return graph.operators_among(self._path, candidates)

    def _run(self, inputs: Tensors, outputs: Iterable[str], options: Any = None) -> Tensors:
        names = list(outputs)
        feed = {name: self._input_ports[name].convert(tensor) for name, tensor in inputs.items()}
        try:
            values = self._session.run(names, feed, options)
        except Exception as error:
            if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
                raise MemoryError from None
            raise CannotRun(f"the model cannot run on this input: {one_line(error)}") from None
        present = ((name, value) for name, value in zip(names, values, strict=True) if value is not None)
        converted = ((name, self._output_ports[name].convert(value)) for name, value in present)
        return {name: tensor for name, tensor in converted if tensor is not None}

    def _try_made_up_query(self) -> type[Exception] | None:
        """The kind of error that it ends with, if any."""
        options = onnxruntime.RunOptions()
        # A loop in the model may never end on made-up values.
        timer = threading.Timer(_WARM_UP_SECONDS, setattr, (options, "terminate", True))
        if not self._warm:
            timer.start()
        try:
            self._run(self._made_up_query(), self.outputs, options)
        except RequestError:
            return RequestError
        except MemoryError:
            return MemoryError
        finally:
            timer.cancel()
        return None

    def _made_up_query(self) -> Tensors:
        """One row of ones, which are valid as sizes, divisors, indices and masks."""
        query = {}
        for name, spec in self.inputs.items():
            shape = [n if n != FREE else _WARM_UP_AXIS if axis else 1 for axis, n in enumerate(spec.shape)]
            if math.prod(shape) > _WARM_UP_VALUES:
                raise MemoryError
            query[name] = np.full(shape, "1" if spec.datatype == BYTES else 1, spec.datatype.dtype)
        return query


def _input_ports(session: Any) -> dict[str, Port]:
    ports = {}
    for node in session.get_inputs():
        if not (port := input_port(node)):
            raise ModelError(
                f"input {node.name!r} is a {node.type}, which the protocol cannot carry. "
                "Export the model with a Cast from an ordinary type before it"
            )
        ports[node.name] = port
    return ports


def _output_ports(session: Any, path: Path) -> dict[str, Port]:
    class_labels = cache(partial(graph.class_labels, path))

    def labels(name: str) -> list[graph.Label] | None:
        return class_labels().get(name)

    ports = {}
    for node in session.get_outputs():
        if port := output_port(node, partial(labels, node.name)):
            ports[node.name] = port
        else:
            log.warning("output %r is left out: it is a %s, which the protocol cannot carry", node.name, node.type)
    if not ports:
        raise ModelError("the protocol can carry none of the model's outputs. Export it with a Cast to ordinary types")
    return ports
