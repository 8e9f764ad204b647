"""An API server in memory, behind the real `kube.Api`. tests/cluster checks the operator against a real one."""

import asyncio
import itertools
from urllib.parse import unquote

import orjson

from tierwise.controller.conditions import timestamp
from tierwise.kube import ApiError, kinds

_KINDS = {kind.plural: kind for kind in vars(kinds).values() if isinstance(kind, kinds.Kind)}


class ApiServer:
    def __init__(self, clock):
        self._clock, self._serial = clock, itertools.count(1)
        self._objects = {}
        self.on_change = lambda kind, event: None
        self.admit = lambda request, kind: None
        """Called with each request. It may raise ApiError."""
        self.latency = 0.001
        self.writes, self.lists = [], []
        """The operator's: each write's method, kind and name, and each list's kind."""
        self.ipv6 = False

    def get(self, kind, name):
        return self._objects.get((kind, name))

    def all(self, kind, **labels):
        """Labels are given by their last part, such as `component` or `node`."""

        def short(item):
            return (
                {key.rpartition("/")[2]: value for key, value in item["metadata"].get("labels", {}).items()}
                if labels
                else {}
            )

        return [
            item for (own, _), item in self._objects.items() if own is kind and labels.items() <= short(item).items()
        ]

    def put(self, manifest):
        """Like server-side apply by an object's only manager: the status and what the server has added stay."""
        kind, item = kinds.named(manifest["kind"]), _copy(manifest)
        old = self.get(kind, item["metadata"]["name"]) or {}
        created = {"uid": f"uid-{next(self._serial)}", "creationTimestamp": timestamp(self._clock.now())}
        item["metadata"] = {"namespace": "default"} | created | old.get("metadata", {}) | item["metadata"]
        if kind is kinds.SERVICE:
            number = next(self._serial)
            address = f"fd00:96::{number:x}" if self.ipv6 else f"10.96.{number // 256}.{number % 256}"
            item["spec"]["clusterIP"] = old.get("spec", {}).get("clusterIP", address)
        return self._store(kind, ({"status": old["status"]} if "status" in old else {}) | item)

    def patch(self, kind, name, patch):
        return self._store(kind, _merged(self._existing(kind, name), _copy(patch)))

    def set_status(self, kind, name, status):
        return self._store(kind, self._existing(kind, name) | {"status": _copy(status)})

    def delete(self, kind, name):
        item = self._existing(kind, name)
        del self._objects[kind, name]
        self.on_change(kind, {"type": "DELETED", "object": _copy(item)})
        return item

    async def send(self, request):
        await asyncio.sleep(self.latency)
        parts = request.path.split("/")[4 if request.path.startswith("/apis") else 3 :]
        plural, name, subresource = (*map(unquote, parts[2:] if parts[0] == "namespaces" else parts), None, None)[:3]
        kind = _KINDS[plural]
        self.admit(request, kind)
        if request.method == "GET":
            return self._existing(kind, name) if name else self._list(kind, request.query)
        self.writes.append((request.method, kind.name, name))
        if request.method == "DELETE":
            return self.delete(kind, name)
        if request.method == "POST":
            name = f"{request.body['metadata']['generateName']}{next(self._serial)}"
            return _copy(self.put(_merged(request.body, {"metadata": {"name": name}})))
        if subresource:
            return _copy(self.set_status(kind, name, request.body["status"]))
        merge = "merge-patch" in request.content_type
        return _copy(self.patch(kind, name, request.body) if merge else self.put(request.body))

    def _list(self, kind, query):
        self.lists.append(kind.name)
        wanted = {tuple(term.split("=")) for term in query.get("labelSelector", "").split(",") if term}
        items = [item for item in self.all(kind) if wanted <= item["metadata"].get("labels", {}).items()]
        return {"metadata": {}, "items": items}

    def _existing(self, kind, name):
        if (item := self.get(kind, name)) is None:
            raise ApiError(404, f"{kind.plural} {name!r} not found")
        return item

    def _store(self, kind, item):
        old = self.get(kind, item["metadata"]["name"])
        if item == old:
            return old
        metadata = item["metadata"] | {"resourceVersion": str(next(self._serial))}
        if "spec" in item and kind is not kinds.SERVICE and (old is None or old.get("spec") != item["spec"]):
            metadata["generation"] = metadata.get("generation", 0) + 1
        item = self._objects[kind, metadata["name"]] = item | {"metadata": metadata}
        self.on_change(kind, {"type": "MODIFIED" if old else "ADDED", "object": _copy(item)})
        return item


def _copy(item):
    return orjson.loads(orjson.dumps(item))


def _merged(item, patch):
    if not (isinstance(item, dict) and isinstance(patch, dict)):
        return patch
    merged = item | {key: _merged(item.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if value is not None}
