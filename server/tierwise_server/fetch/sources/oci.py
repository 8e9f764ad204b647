"""oci://REGISTRY/REPOSITORY[:TAG][@DIGEST]: an artifact of oras or ModelPack, or an image that has /models."""

import hashlib
import platform
import posixpath
import re
import tarfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from tierwise_server.fetch.contents.archives import ZSTD
from tierwise_server.fetch.contents.limits import relative_path
from tierwise_server.fetch.errors import FetchError, Unavailable
from tierwise_server.fetch.sources.registry import Registry
from tierwise_server.fetch.sources.settings import Settings
from tierwise_server.fetch.sources.source import Layer, Packing, Source
from tierwise_server.fetch.transport import web
from tierwise_server.fetch.transport.remote import Remote

_DIGEST = r"sha256:[0-9a-f]{64}"
_FORM = re.compile(
    rf"(?P<host>[^/]+)/(?P<repository>[a-z0-9][-\w.]*(?:/[a-z0-9][-\w.]*)*)"
    rf"(?::(?P<tag>\w[-\w.]*))?(?:@(?P<digest>{_DIGEST}))?",
    re.ASCII,
)
_MANIFESTS = (
    "application/vnd.oci.image.manifest.v1+json",
    "application/vnd.oci.image.index.v1+json",
    "application/vnd.docker.distribution.manifest.v2+json",
    "application/vnd.docker.distribution.manifest.list.v2+json",
)
_IMAGE_CONFIGS = ("application/vnd.oci.image.config.v1+json", "application/vnd.docker.container.image.v1+json")
_IMAGE_LAYER = re.compile(r"image\.(layer|rootfs)")
# The layers of ModelPack, under its present and its former name, and of KitOps.
_MODEL_LAYER = re.compile(r"application/vnd\.(cncf\.model|cnai\.model|kitops\.modelkit)\.")
_MODEL_ARCHIVE = re.compile(rf"{_MODEL_LAYER.pattern}.*\.tar(\+\w+)?")
_EMPTY = "application/vnd.oci.empty.v1+json"
_NAMES = ("org.cncf.model.filepath", "org.cnai.model.filepath", "org.opencontainers.image.title")
_UNPACK = "io.deis.oras.content.unpack"
_ARCHIVE_NAME = re.compile(r"\.(tar|tgz|gz|zst|nemo)$")
_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


class Oci(Source):
    admits_missing_files = True

    def __init__(self, address: str, settings: Settings) -> None:
        if not (form := _FORM.fullmatch(address)):
            raise FetchError("the uri must be oci://REGISTRY/REPOSITORY[:TAG][@sha256:DIGEST]")
        self._registry = Registry(form["host"], form["repository"], settings)
        self._reference = form["digest"] or form["tag"] or "latest"
        self._layers: list[Layer] = []
        self.path, self.identity = "", f"oci://{address}"

    def label(self, path: str) -> str:
        return f"{path} in {self.identity}" if path else self.identity

    def file_name(self, path: str) -> str:
        """An artifact of one file is that file, which has the layer's title."""
        return posixpath.basename(path) if path else self._layers[0].title or ""

    def resolve(self) -> str:
        try:
            manifest, digest = self._manifest(self._reference)
            if "manifests" in manifest:
                manifest, digest = self._manifest(_for_this_machine(manifest["manifests"]))
            self._layers = self._read_layers(manifest)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise FetchError(f"{self} has no manifest of an OCI image or artifact; push it again") from None
        # Earlier releases took the layers of olot and ModelPack for plain files. What they cached must not be reused.
        misread = any(layer.title and layer.packing is Packing.FILE_SYSTEM for layer in self._layers) or any(
            _MODEL_LAYER.match(descriptor.get("mediaType", "")) for descriptor in manifest["layers"]
        )
        return f"{digest} unpacked" if misread else digest

    def layers(self) -> Sequence[Layer]:
        return self._layers if any(layer.packing is not Packing.FILE for layer in self._layers) else ()

    def remotes(self, path: str) -> Iterator[Remote]:
        for layer in self._layers:
            # An artifact of one file is that file, and so has its hash.
            if layer.title == path or (not path and len(self._layers) == 1):
                yield layer.remote

    def listing(self, folder: str) -> Iterator[tuple[str, int]]:
        prefix = posixpath.join(folder, "")
        for layer in self._layers:
            if layer.title and layer.title.startswith(prefix):
                yield layer.title.removeprefix(prefix), layer.size

    def _manifest(self, reference: str) -> tuple[Any, str]:
        try:
            manifest, body, _ = web.get_json(
                self._registry.remote(str(self), f"manifests/{reference}"), ", ".join(_MANIFESTS)
            )
        except web.NoTls:
            if self._registry.fall_back_to_http():
                return self._manifest(reference)
            raise FetchError(f"the registry of {self} has no TLS; if that is meant, set OCI_PLAIN_HTTP=true") from None
        except Unavailable:
            if self._registry.try_next_login():
                return self._manifest(reference)
            raise
        digest = f"sha256:{hashlib.sha256(body).hexdigest()}"
        if reference.startswith("sha256:") and reference != digest:
            raise FetchError(f"the manifest of {self} has the digest {digest}, not {reference}")
        return manifest, digest

    def _read_layers(self, manifest: Any) -> list[Layer]:
        descriptors = [each for each in manifest["layers"] if each.get("mediaType") != _EMPTY]
        layers = [self._layer(descriptor) for descriptor in descriptors]
        # oras gives a plain file the media type of an image's layer, and olot gives an image's layer a title.
        doubtful = [
            layer
            for layer, descriptor in zip(layers, descriptors, strict=True)
            if layer.packing is Packing.FILE and _IMAGE_LAYER.search(descriptor.get("mediaType", ""))
        ]
        is_image = any(layer.packing is Packing.FILE_SYSTEM for layer in layers)
        if not is_image and (manifest.get("config") or {}).get("mediaType") in _IMAGE_CONFIGS:
            # There is no base image to go by, and oras can be told to push such a config too.
            sample = next((layer for layer in doubtful if not _ARCHIVE_NAME.search(layer.title or "")), None)
            is_image = bool(sample and _starts_as_tar(sample))
        if not is_image:
            return layers
        return [replace(layer, packing=Packing.FILE_SYSTEM) if layer in doubtful else layer for layer in layers]

    def _layer(self, descriptor: Any) -> Layer:
        digest, annotations = _digest(descriptor), descriptor.get("annotations") or {}
        media_type, size = descriptor.get("mediaType", ""), int(descriptor["size"])
        name = next((annotations[key] for key in _NAMES if annotations.get(key)), None)
        title = name and (relative_path(name, self) or ".")
        remote = self._registry.remote(self.label(title or ""), f"blobs/{digest}", digest.removeprefix("sha256:"))
        if _MODEL_ARCHIVE.fullmatch(media_type):
            return Layer(remote, size, None, Packing.ARCHIVE)  # Its members have their whole paths.
        if not title and _IMAGE_LAYER.search(media_type):
            return Layer(remote, size, None, Packing.FILE_SYSTEM)
        packing = Packing.ARCHIVE if annotations.get(_UNPACK) == "true" else Packing.FILE
        return Layer(remote, size, title or remote.sha256, packing)


def _starts_as_tar(layer: Layer) -> bool:
    """Whether the blob is a tar file, or is compressed with gzip or zstd."""
    with web.get(layer.remote, {"Range": f"bytes=0-{tarfile.BLOCKSIZE - 1}"}) as response:
        start = web.read(response, layer.remote, tarfile.BLOCKSIZE)
    return start[257:262] == b"ustar" or start.startswith((b"\x1f\x8b", ZSTD))


def _for_this_machine(descriptors: Any) -> str:
    """The digest of this architecture's manifest, or else of the first: a model seldom depends on it."""
    ours = _ARCHITECTURES.get(platform.machine(), platform.machine())

    def preference(descriptor: Any) -> tuple[bool, bool]:
        architecture = (descriptor.get("platform") or {}).get("architecture")
        return architecture != ours, architecture == "unknown"  # Attestations are listed as unknown.

    return _digest(min(descriptors, key=preference))


def _digest(descriptor: Any) -> str:
    if not re.fullmatch(_DIGEST, descriptor["digest"]):
        raise ValueError
    return str(descriptor["digest"])
