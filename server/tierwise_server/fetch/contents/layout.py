"""Putting a model where its server will look for it."""

import os
import posixpath
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from tierwise_server.fetch.contents import sniffing
from tierwise_server.fetch.contents.archives import is_archive
from tierwise_server.fetch.contents.bundle import Bundle, File
from tierwise_server.fetch.contents.collect import Wanted, collect, only_onnx_file
from tierwise_server.fetch.contents.companions import check_required
from tierwise_server.fetch.contents.trees import ListedTree
from tierwise_server.fetch.contents.unpacking import unpack
from tierwise_server.fetch.errors import FetchError

# Model formats that are archives inside, and that their runtimes open by themselves.
_PACKED_MODELS = (".pt", ".pth", ".pt2", ".ptl", ".ckpt", ".keras", ".mar", ".nemo", ".npz", ".skops")
_PACKED_OUTPUTS = (*_PACKED_MODELS, ".bin", ".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz")


def lay_out(bundle: Bundle, label: str, wanted: Wanted, output: Path, scratch: Path) -> None:
    """Make `output` the model. Files under `scratch`, on the same file system, are moved; others are copied."""
    file = None if bundle.selected == wanted.file else wanted.file
    stays_packed = not (wanted.onnx or file) and (
        output.name.endswith(_PACKED_OUTPUTS) or (bundle.selected or label).endswith(_PACKED_MODELS)
    )
    inside = replace(wanted, sha256=None, file=file)  # The hash of a folder or an archive covers all that is in it.
    if bundle.main and not stays_packed and is_archive(bundle.main.path):
        bundle = _choose(ListedTree(label, unpack(bundle.main.path, scratch / "unpacked", label)), inside)
    elif not bundle.main and (file or wanted.onnx):
        bundle = _choose(ListedTree(label, bundle.files), inside)
    if wanted.onnx and bundle.main and is_archive(bundle.main.path):
        raise FetchError(f"the model in {label} is itself an archive, not an ONNX file; store it unpacked")
    check_required(bundle, label, wanted.companions)
    if not bundle.main:
        for name, member in bundle.files.items():
            sniffing.refuse_lfs_pointer(sniffing.head(member.path), f"{name} in {label}")
        _write(bundle.files, output, scratch)
    elif output.name in bundle.files:
        raise FetchError(f"{label} keeps its weights in {output.name}, which is the model's own name here; rename them")
    else:
        # The main file comes last, so that whoever finds it also finds its weights.
        _write({**bundle.files, output.name: bundle.main}, output.parent, scratch)


def publish(draft: Path, final: Path) -> None:
    """Rename once the bytes are on disk, or a power cut could leave the final name on half a file."""
    with draft.open("rb") as file:
        os.fsync(file.fileno())
    final.parent.mkdir(parents=True, exist_ok=True)
    draft.replace(final)


def _choose(tree: ListedTree, wanted: Wanted) -> Bundle:
    bundle = collect(tree, "", wanted)
    if wanted.onnx and not bundle.main:
        file = posixpath.join(wanted.file or "", only_onnx_file(bundle.files, tree.owner))
        return collect(tree, "", replace(wanted, file=file))
    return bundle


def _write(files: Mapping[str, File], folder: Path, scratch: Path) -> None:
    """Nothing appears in `folder` until every file is ready. What it already holds under other names stays."""
    staged = scratch / "staged"
    for name, file in files.items():
        (staged / name).parent.mkdir(parents=True, exist_ok=True)
        if file.path.is_relative_to(scratch):
            file.path.replace(staged / name)
        else:
            shutil.copyfile(file.path, staged / name)
    for name in files:
        publish(staged / name, folder / name)
