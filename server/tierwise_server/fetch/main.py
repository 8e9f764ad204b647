"""The `tierwise-fetch` command."""

import argparse
import json
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from tierwise_server.fetch import deliver
from tierwise_server.fetch.cache.node_cache import Cache
from tierwise_server.fetch.check import check
from tierwise_server.fetch.contents.collect import Wanted
from tierwise_server.fetch.contents.companions import Companions
from tierwise_server.fetch.contents.limits import relative_path
from tierwise_server.fetch.errors import FetchError
from tierwise_server.fetch.sources import locate
from tierwise_server.termination import report_failure


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    if not (args.output or args.cache or args.check or args.report):
        parser.error("give --output, --cache, --report or --check")
    if args.check and args.report:
        parser.error("--check downloads nothing, so it cannot give a --report")
    if (args.cache is None) != (args.cache_size is None):
        parser.error("--cache and --cache-size go together")
    # Standard error is kept for the one line that says why it failed.
    logging.basicConfig(format="%(message)s", level=logging.INFO, stream=sys.stdout)
    # A container's first process ignores signals that it has no handler for.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        report = _fetch(args)
        if args.report and report:
            args.report.write_text(json.dumps(asdict(report)) + "\n")
    except (FetchError, OSError) as error:
        return report_failure(error)
    except KeyboardInterrupt:
        return report_failure("the download was stopped")
    return 0


def _fetch(args: argparse.Namespace) -> deliver.Report | None:
    source = locate(args.uri, os.environ)
    file = relative_path(args.file or "", "the model's file") or None
    output = args.output and args.output.absolute()
    companions = Companions(_file_names(args.companion, "--companion"), _file_names(args.require, "--require"))
    wanted = Wanted(args.sha256, file, bool(output and output.name.endswith(".onnx")), companions)
    if not args.check:
        if isinstance(source, Path):
            return deliver.from_path(source, wanted, output)
        if args.cache:
            os.umask(0o002)  # Pods that share a cache may have only a group in common.
            if report := deliver.through_cache(source, wanted, output, Cache(args.cache, args.cache_size)):
                return report
        if output or args.report:
            return deliver.past_cache(source, wanted, output)
    check(source, file)
    return None


def _file_names(values: Sequence[str] | None, flag: str) -> frozenset[str]:
    names = frozenset(relative_path(value, flag) for value in values or ())
    if "" in names:
        raise FetchError(f"{flag} names no file; give a path from the model's folder, such as tokenizer.json")
    return names


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tierwise-fetch", description="Fetch a model. Credentials come from the environment."
    )
    add = parser.add_argument
    add("--uri", required=True, help="a file, folder or archive: /PATH, or a file, http(s), s3, gs, az, hf or oci URL")
    add("--output", type=Path, metavar="PATH", help="where to put the model; a name in .onnx asks for one ONNX model")
    add("--sha256", type=_sha256, metavar="HEX", help="refuse a model with another hash")
    add("--file", metavar="RELATIVE", help="the file to take from a folder or archive")
    add("--companion", action="append", metavar="RELATIVE", help="a file that comes along if it exists; repeatable")
    add("--require", action="append", metavar="RELATIVE", help="a file that must come along; repeatable")
    add("--report", type=Path, metavar="FILE", help="write the model's sha256 and bytes there, as JSON")
    add("--cache", type=Path, metavar="DIR", help="the node's cache; without --output, only fill it")
    add("--cache-size", type=_bytes, metavar="BYTES", help="the most that the cache's models may take")
    add("--check", action="store_true", help="only verify that the source answers")
    return parser


def _sha256(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
        raise argparse.ArgumentTypeError("must be 64 hexadecimal digits")
    return text.lower()


def _bytes(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("must be a whole number of bytes")
    return int(text)
