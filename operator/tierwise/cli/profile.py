"""`tierwise profile`."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from tierwise.api.schema.text import BaseUrl, Name
from tierwise.api.schema.units import parse_quantity
from tierwise.errors import InputError
from tierwise.local.cloud import check_secret_folder
from tierwise.profile.cost.entries import render
from tierwise.profile.cost.measure import Settings
from tierwise.profile.cost.tables import read_latencies
from tierwise.profile.file import is_url, profile_file
from tierwise.profile.library.complete import Options, complete
from tierwise.profile.library.draft import read_draft
from tierwise.profile.library.output import as_text, summary
from tierwise.profile.progress import showing_progress
from tierwise.profile.serving.cloud import Endpoint
from tierwise.profile.variants.folder import check_folder
from tierwise.profile.variants.search import add_variants

_TABLES = (".csv", ".tsv", ".txt")
_ONLY_FOR_A_LIBRARY = ("data", "scorer", "variants", "device_class", "output", "cloud", "cloud_secret")
_ONLY_FOR_A_FILE = ("shape", "flops_per_query")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("file", nargs="?", metavar="FILE", help="an ONNX model's path or URL, or a .csv with batch and latency_ms")
    add("-f", "--filename", action="append", metavar="LIBRARY", help="a ModelLibrary to complete; - is standard input")

    add = parser.add_argument
    add("--max-batch", type=_count, metavar="N", help="the largest batch to fit and to size the memory for")
    add(
        "--flops-per-second",
        type=_amount,
        metavar="QUANTITY",
        help="this device's budget, if it has one: flopsPerQuery is scaled so that the planner gets the measured time",
    )
    add(
        "--seconds",
        type=_seconds,
        default=Settings.seconds,
        help="how long to keep each model under load (default: %(default)g)",
    )

    add = parser.add_argument_group("with -f").add_argument
    add(
        "--data",
        type=_assignment,
        action="append",
        metavar="TASK=PATH",
        help="a task's queries: a folder of pictures, a data set in COCO's or YOLO's layout, a table of texts, sounds "
        "with transcripts, or an .npz file; repeat it for several tasks",
    )
    add(
        "--scorer",
        type=_assignment,
        action="append",
        metavar="TASK=FILE.py:FUNCTION",
        help="scores a task in place of its built-in measure; it is called as FUNCTION(outputs, labels)",
    )
    add(
        "--variants",
        type=Path,
        metavar="DIR",
        help="also make INT8 and smaller-input variants of each model, and add those worth having; new files go in DIR",
    )
    add("--device-class", type=_name, metavar="NAME", help="also record the times for this class of device")
    add("--cloud", type=_url, metavar="URL", help="also send the data to this endpoint, for its accuracy and curves")
    add("--cloud-secret", type=Path, metavar="DIR", help="a folder with the cloud's token and ca.crt files")
    add("-o", "--output", choices=("yaml", "json"), help="the library's form (default: yaml)")

    add = parser.add_argument_group("with FILE").add_argument
    add(
        "--shape",
        type=_shape,
        action="append",
        metavar="[INPUT=]1x3x48x320",
        help="the shape of one query, for an input with free axes; repeat it for several inputs",
    )
    add("--flops-per-query", type=_amount, metavar="QUANTITY", help="the operations in one query, if you know them")


def run(args: argparse.Namespace) -> int:
    foreign, form = (_ONLY_FOR_A_FILE, "FILE") if args.filename else (_ONLY_FOR_A_LIBRARY, "-f LIBRARY")
    for name in foreign:
        if getattr(args, name):
            raise InputError(f"--{name.replace('_', '-')} works only with `tierwise profile {form}`")
    settings = Settings(args.seconds, args.max_batch)
    (_complete_library if args.filename else _profile_file)(args, settings)
    return 0


def _complete_library(args: argparse.Namespace, settings: Settings) -> None:
    # The shell leaves a ~ after = as it is.
    data = {task: Path(path).expanduser() for task, path in _by_task("--data", args.data).items()}
    scorers = _by_task("--scorer", args.scorer)
    options = Options(data, scorers, args.device_class, args.flops_per_second, settings, _cloud(args))
    draft = read_draft(args.filename)
    if args.variants:
        check_folder(folder := args.variants.expanduser().absolute(), draft.library)
        options = replace(options, add_variants=partial(add_variants, folder))
    with showing_progress() as progress, redirect_stdout(sys.stderr):  # A user's scorer may print.
        completion = complete(draft, options, progress)
    print(as_text(draft, args.output or "yaml"), flush=True)
    print("", *summary(draft, completion, args.device_class), sep="\n", file=sys.stderr)


def _cloud(args: argparse.Namespace) -> Endpoint | None:
    if args.cloud_secret and not args.cloud:
        raise InputError("--cloud-secret needs --cloud URL")
    check_secret_folder(args.cloud_secret)
    return Endpoint(args.cloud, args.cloud_secret) if args.cloud else None


def _profile_file(args: argparse.Namespace, settings: Settings) -> None:
    path = Path(args.file)
    if not is_url(args.file) and (path.suffix.lower() in _TABLES or args.file == "-"):
        if args.shape:
            raise InputError("--shape is for an ONNX model, not for a table of latencies")
        profiles = read_latencies(path, args.max_batch)
    elif path.suffix.lower() in (".yaml", ".yml", ".json"):
        raise InputError(f"to complete a ModelLibrary, give it with -f: tierwise profile -f {args.file}")
    elif is_url(args.file) or path.exists():
        with showing_progress() as progress:
            profiles = [profile_file(args.file, dict(args.shape or ()), settings, progress)]
    else:
        raise InputError(f"{args.file} is not a file; give an ONNX model or a .csv of latencies")
    if args.flops_per_query:
        if len(profiles) > 1:
            raise InputError(f"--flops-per-query is for one model, and {args.file} has {len(profiles)}")
        profiles = [replace(profiles[0], flops=args.flops_per_query)]
    print(render(profiles, args.flops_per_second))


def _by_task(flag: str, assignments: Sequence[tuple[str, str]] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for task, value in assignments or ():
        if values.setdefault(task, value) != value:
            raise InputError(f"{flag} names the task {task!r} twice; keep one")
    return values


def _assignment(text: str) -> tuple[str, str]:
    task, _, value = text.partition("=")
    if not (task and value):
        raise argparse.ArgumentTypeError(f"name the task first, as in classify={text.strip('=') or '...'}")
    return task, value


def _name(text: str) -> str:
    try:
        return TypeAdapter[str](Name).validate_python(text)
    except ValidationError:
        raise argparse.ArgumentTypeError("use letters, digits, '-', '_' and '.', as in orin-nano") from None


def _url(text: str) -> str:
    try:
        return TypeAdapter[str](BaseUrl).validate_python(text)
    except ValidationError:
        raise argparse.ArgumentTypeError("give a plan's cloud.url, such as https://models.example.com") from None


def _shape(text: str) -> tuple[str | None, tuple[int, ...]]:
    name, _, sizes = text.rpartition("=")
    if not re.fullmatch(r"[1-9][0-9]{0,8}([x,][1-9][0-9]{0,8})*", sizes):
        raise argparse.ArgumentTypeError("write it like 1x3x48x320, or image=1x3x48x320")
    return name or None, tuple(map(int, re.split("[x,]", sizes)))


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError("must be a number of seconds, more than 0")


def _amount(text: str) -> float:
    try:
        amount = parse_quantity(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if amount < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return amount
