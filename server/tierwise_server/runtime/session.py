"""Making an ONNX Runtime session on the execution provider that was asked for, and on no other."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import onnxruntime

from tierwise_server.runtime import graph
from tierwise_steps.errors import ModelError, one_line

CPU = "CPUExecutionProvider"

_SUFFIX = "ExecutionProvider"
_FATAL_ONLY = 4
_COLOUR = re.compile(r"\x1b\[[\d;]*m")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Provider:
    name: str = CPU  # in any case, and with or without "ExecutionProvider"
    options: Mapping[str, str] = field(default_factory=dict)


def open_session(path: Path, provider: Provider, threads: int) -> Any:
    name = _installed(provider.name)
    options = dict(provider.options)
    if name == CPU and options:
        raise ModelError(f"the execution provider {CPU} has no options. Remove them from `executionProvider`")
    if name == "OpenVINOExecutionProvider":  # It has a thread pool of its own.
        options.setdefault("num_of_threads", str(threads))
    if name in ("CUDAExecutionProvider", "TensorrtExecutionProvider"):
        onnxruntime.preload_dlls()  # CUDA's libraries, where pip installed them
    if name == CPU:
        session = _load(path, name, options, threads)
    else:
        with _captured_log() as lines:
            session = _load(path, name, options, threads)
        _check_in_use(session, name, lines)
    onnxruntime.set_default_logger_severity(_FATAL_ONLY)
    return session


def _load(path: Path, provider: str, provider_options: dict[str, str], threads: int) -> Any:
    def load(model: Path | bytes) -> Any:
        options = _options(path, threads, record_providers=provider != CPU)
        # Without enable_fallback=0, a provider that fails here or in a later run is replaced by the CPU.
        return onnxruntime.InferenceSession(model, options, [provider], [provider_options], enable_fallback=0)

    try:
        try:
            return load(path)
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            if "Failed to construct locale" not in str(error):
                raise
        # StringNormalizer asks for en_US.UTF-8, which slim images lack. This one changes case in the same way.
        return load(graph.with_locale(path, "C.UTF-8"))
    except Exception as error:
        # It loads the libraries for archives, which a server that starts well has no use for.
        from tierwise_server.fetch.contents.foreign_formats import what_it_is

        if foreign := what_it_is(path, path.name):
            raise ModelError(f"{path} is {foreign}") from None
        where = "" if provider == CPU else f" on {provider}"
        raise ModelError(f"ONNX Runtime cannot load {path}{where}: {one_line(error)}") from None


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    """Collects ONNX Runtime's log, the only place where it says why a provider did not start, and then passes it on."""
    lines: list[str] = []
    stderr, (reader, writer) = os.dup(2), os.pipe()
    for end in (reader, writer):
        os.set_blocking(end, False)  # What the pipe cannot hold is dropped.
    os.dup2(writer, 2)
    try:
        yield lines
    finally:
        os.dup2(stderr, 2)
        with suppress(BlockingIOError):
            lines += filter(None, _COLOUR.sub("", os.read(reader, 2**16).decode(errors="replace")).splitlines())
        for descriptor in (stderr, reader, writer):
            os.close(descriptor)
        for line in lines:
            log.info("%s", line)


def _installed(wanted: str) -> str:
    available: list[str] = onnxruntime.get_available_providers()
    for name in available:
        if wanted.lower() in (name.lower(), name.removesuffix(_SUFFIX).lower()):
            return name
    raise ModelError(
        f"the execution provider {wanted!r} is not in this ONNX Runtime, which has {', '.join(available)}. "
        "Correct the model's `executionProvider`, or run it from a device image that was built for that provider"
    )


def _options(path: Path, threads: int, record_providers: bool) -> Any:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY  # Errors reach the caller; a caller must not be able to fill the log.
    # The arena never gives memory back, so one large query would hold its peak for good.
    options.enable_cpu_mem_arena = False
    options.enable_mem_pattern = False
    # A device's models share its cores: idle threads must sleep, and none may be pinned to a core.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.intra_op_num_threads = threads
    # For a model that is loaded from memory.
    options.add_session_config_entry("session.model_external_initializers_file_folder_path", str(path.parent))
    if graph.is_ort_format(path):
        options.add_session_config_entry("session.load_model_format", "ORT")
    if record_providers:
        options.add_session_config_entry("session.record_ep_graph_assignment_info", "1")
    return options


def _check_in_use(session: Any, name: str, log_lines: list[str]) -> None:
    """ONNX Runtime goes on with the CPU if a provider cannot start, and gives it whatever a provider turns down."""
    if name not in session.get_providers():
        # The reason ends its line, after the place in ONNX Runtime's source.
        reason = log_lines[0].rpartition("] ")[2][-300:] if log_lines else "ONNX Runtime gives no reason"
        raise ModelError(
            f"the execution provider {name} did not start: {reason}. Check its options, the device's driver, and "
            "that the model's pod asks for the accelerator"
        )
    nodes: Counter[str] = Counter()
    for subgraph in session.get_provider_graph_assignment_info():
        nodes[subgraph.ep_name] += len(subgraph.get_nodes())
    if not nodes[name]:
        raise ModelError(
            f"the execution provider {name} supports none of the model's operators, so all of it would run on the "
            "CPU. Export the model for that provider, or remove its `executionProvider`"
        )
    log.info("%s runs %d of the model's %d nodes", name, nodes[name], nodes.total())
