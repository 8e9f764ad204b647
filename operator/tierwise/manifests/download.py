"""The container that fetches a model, and the node cache behind it."""

from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

from tierwise import names
from tierwise.api import InferencePlan, Model, ModelLibrary
from tierwise.api.serving import fetch_arguments
from tierwise.manifests import meta, pods
from tierwise.manifests.meta import Manifest
from tierwise.manifests.resources import LEAST_CPU, MIB, LimitRanges

CONTAINER = "download"
_CACHE_VOLUME = "tierwise-cache"
_CACHE_PATH = "/var/cache/tierwise"


def pod_spec(
    plan: InferencePlan,
    library: ModelLibrary,
    model: Model,
    images: pods.Images,
    limits: LimitRanges,
    output: str | None,
) -> Manifest:
    """The container and its volumes, but for the cache's, which depends on the node.

    With no `output` it only fills the cache, or, with no cache either, checks that the source answers.
    """
    arguments, sources = [f"--uri={model.uri}", *fetch_arguments(library, model)], _sources(library, model)
    mounts = [{"name": volume["name"], "mountPath": path, "readOnly": True} for path, volume in sources]
    if plan.spec.cache:
        arguments += [f"--cache={_CACHE_PATH}", f"--cache-size={int(plan.spec.cache.size)}"]
        mounts.append({"name": _CACHE_VOLUME, "mountPath": _CACHE_PATH})
    if output:
        arguments.append(f"--output={output}")
    elif not plan.spec.cache:
        arguments.append("--check")
    container = pods.container(CONTAINER, images.device, images) | {
        "command": ["tierwise-fetch"],
        "args": [pods.literal(argument) for argument in arguments],
        "envFrom": [{"secretRef": {"name": model.secret_name}}] if model.secret_name else [],
        "volumeMounts": mounts,
        "resources": limits.fit(cpu=(LEAST_CPU, 1), memory=(32 * MIB, 256 * MIB)),
    }
    return {"containers": [container], "volumes": [volume for _, volume in sources]}


def with_cache(spec: Manifest, plan: InferencePlan, node: str) -> Manifest:
    if (cache := plan.spec.cache) is None:
        return spec
    if cache.host_path:
        source = {"hostPath": {"path": cache.host_path, "type": "Directory"}}
    else:
        source = {"persistentVolumeClaim": {"claimName": _claim_name(plan, node)}}
    return spec | {"volumes": [*spec["volumes"], {"name": _CACHE_VOLUME, **source}]}


def claims(plan: InferencePlan, node: str) -> list[Manifest]:
    if (cache := plan.spec.cache) is None or cache.host_path:
        return []
    labels, annotations = meta.labels(plan, "cache", node), {meta.NODE_ANNOTATION: node}
    spec = {
        "accessModes": ["ReadWriteOnce"],
        "storageClassName": cache.storage_class_name,
        "resources": {"requests": {"storage": str(int(cache.size))}},
    }
    return [
        meta.owned(plan, "v1", "PersistentVolumeClaim", _claim_name(plan, node), labels, annotations) | {"spec": spec}
    ]


def _claim_name(plan: InferencePlan, node: str) -> str:
    # A claim cannot change its class, so another class is another claim.
    return names.object_name(plan.metadata.name, node, (plan.spec.cache and plan.spec.cache.storage_class_name) or "")


def _sources(library: ModelLibrary, model: Model) -> list[tuple[str, Manifest]]:
    """The library's volumes that hold this model, each with its mount path."""
    uri = urlsplit(model.uri)
    if uri.scheme not in ("", "file"):
        return []
    path = PurePosixPath(unquote(uri.path))
    return [
        (volume.mount_path, volume.source | {"name": f"tierwise-source-{names.digest(volume.mount_path)}"})
        for volume in library.spec.volumes
        if path.is_relative_to(volume.mount_path)
    ]
