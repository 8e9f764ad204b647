"""The flags of `tierwise-server`."""

import argparse
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from tierwise_steps.adapters import ModelInput, ModelOutput
from tierwise_steps.catalog import POSTPROCESS, PREPROCESS, read_steps
from tierwise_steps.formats import FORMATS
from tierwise_steps.kinds import KINDS
from tierwise_steps.recipe import Recipe
from tierwise_steps.schema import Labels, read_value


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tierwise-server", description="Serve an ONNX model over the Open Inference Protocol."
    )
    add = parser.add_argument
    add("--model", type=Path, required=True, metavar="FILE", help="the ONNX file")
    add("--name", required=True, help="the model's name, for metrics")
    add("--tasks", type=_tasks, required=True, metavar="JSON", help='each task\'s outputs, null for all: {"a": ["y"]}')
    add("--kinds", type=_kinds, default={}, metavar="JSON", help='the tasks that have a kind: {"a": "Detection"}')
    add("--format", choices=FORMATS, help="the library's `format`")
    for field, read in [
        ("inputs", partial(read_value, list[ModelInput], path="inputs")),
        ("outputs", partial(read_value, list[ModelOutput], path="outputs")),
        ("preprocess", partial(read_steps, PREPROCESS)),
        ("postprocess", partial(read_steps, POSTPROCESS)),
    ]:
        add(f"--{field}", type=_json(read), default=[], metavar="JSON", help=f"the library's `{field}`")
    labels = _json(partial(read_value, Labels, path="labels"))
    add("--labels", type=labels, action="append", metavar="JSON", help="the library's `labels`; repeat it for more")
    add(
        "--describe", type=Path, metavar="FILE", help="write the model's tensors and its steps' settings there, and end"
    )
    add("--host", help="the address to listen on (default: all, in IPv4 and IPv6)")
    add("--port", type=_port, default=8000, help="0 takes a free one (default: %(default)s)")
    add("--batch-window", type=_seconds, default=0.0, metavar="SECONDS", help="0, the default, does not batch")
    add("--max-queue", type=_count, default=2048, metavar="N", help="requests held at once (default: %(default)s)")
    add("--provider", default="CPU", metavar="NAME", help="the execution provider (default: %(default)s)")
    add("--provider-options", type=_options, default={}, metavar="JSON", help='such as {"device_type": "GPU"}')
    # Pods set these two as variables, which a device image that does not know them ignores.
    for flag, metavar, variable, meaning in [
        ("--memory", "BYTES", "TIERWISE_MEMORY_BYTES", "the most resident memory"),
        ("--threads", "N", "TIERWISE_THREADS", "the most threads in a run"),
    ]:
        described = f"{meaning}, if that is less than the cgroup allows (default: ${variable})"
        add(flag, type=_count, default=os.environ.get(variable) or None, metavar=metavar, help=described)
    return parser


def recipe(args: argparse.Namespace) -> Recipe:
    labels = [label for part in args.labels or () for label in part]
    return Recipe(args.inputs, args.outputs, args.preprocess, args.postprocess, args.format, labels or None)


def _tasks(text: str) -> dict[str, list[str] | None]:
    def valid(outputs: object) -> bool:
        return outputs is None or (isinstance(outputs, list) and all(isinstance(name, str) for name in outputs))

    with suppress(ValueError):
        tasks = json.loads(text)
        if isinstance(tasks, dict) and tasks and all(map(valid, tasks.values())):
            return tasks
    raise argparse.ArgumentTypeError('must be JSON such as {"detect": ["boxes"], "segment": null}')


def _kinds(text: str) -> dict[str, str]:
    with suppress(ValueError):
        kinds = json.loads(text)
        if isinstance(kinds, dict) and all(kind in list(KINDS) for kind in kinds.values()):
            return kinds
    raise argparse.ArgumentTypeError(f"must be a JSON object that gives tasks one of {', '.join(KINDS)}")


def _json(read: Callable[[object], object]) -> Callable[[str], object]:
    def parse(text: str) -> object:
        try:
            return read(json.loads(text))
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def _options(text: str) -> dict[str, str]:
    with suppress(ValueError):
        options = json.loads(text)
        if isinstance(options, dict) and all(isinstance(value, str) for value in options.values()):
            return options
    raise argparse.ArgumentTypeError('must be a JSON object of strings, such as {"device_id": "0"}')


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError("must be a number of seconds, 0 or more")


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError("must be from 0 to 65535")
    return int(text)


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)
