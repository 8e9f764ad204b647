"""Judges the tasks' contracts by what the servers say of their tensors, so that a library need not be profiled."""

from collections.abc import Callable, Collection, Iterable, Mapping

from tierwise import planning
from tierwise.api import Model, ModelLibrary
from tierwise.api.tensors import Signature
from tierwise.contract import declared_signature
from tierwise.local.device import LocalDevice
from tierwise.local.models import ModelError, Server, is_sample


class Contracts:
    def __init__(self, library: ModelLibrary) -> None:
        self._library = library
        # By model and task. An entry outlives its server, or a model that does not fit would be planned again.
        self._observed: dict[tuple[str, str], Signature] = {}
        self._judged = 0

    async def read_first_listed(self, start: Callable[[Model], Server], say: Callable[[str], None]) -> None:
        """While nothing serves a task, the model listed first sets its contract, whether or not it is planned.

        Without a `signature` in the library, that model is started once to be asked. If it fails, the next one is.
        """
        failed: set[str] = set()
        while unknown := self._unknown_first_listed(failed):
            for model in unknown:
                if not is_sample(model):  # any other may take a while to download
                    say(f"Reading the tensors of {model.name}, which is listed first and has no signature")
                server = start(model)
                try:
                    await server.ready()
                    self._record(model.name, server.signatures)
                except ModelError:
                    pass  # it is reported if it is planned
                finally:
                    await server.close()
                if any((model.name, task) not in self._observed for task in model.accuracy):
                    failed.add(model.name)

    def enforce(self, fleet: planning.Fleet, devices: Iterable[LocalDevice]) -> planning.Fleet:
        """`fleet`, with its mismatches judged anew if a server has told something new."""
        serving: set[tuple[str, str]] = set()
        for device in devices:
            for instance, server in device.servers.items():
                self._record(instance.model, server.signatures)
            serving |= {(route.local.name, route.task) for route in device.gateway.config.routes if route.local}
        if len(self._observed) == self._judged:
            return fleet
        self._judged = len(self._observed)
        return planning.enforce_contracts(fleet, serving, self._observed)

    def medium(self, fleet: planning.Fleet, task: str) -> str | None:
        """`image`, `text` or `audio`, if one of those alone is a query for the task."""
        signatures = (s for (model, own), s in self._observed.items() if own == task and fleet.answers(model, task))
        required = [[tensor for tensor in signature.inputs if not tensor.optional] for signature in signatures]
        media = {inputs[0].medium if len(inputs) == 1 else None for inputs in required}
        return media.pop() if len(media) == 1 else None

    def _record(self, model: str, signatures: Mapping[str, Signature]) -> None:
        self._observed |= {(model, task): signature for task, signature in signatures.items()}

    def _unknown_first_listed(self, failed: Collection[str]) -> list[Model]:
        unknown = {}
        for task in self._library.spec.tasks:
            rivals = [m for m in self._library.spec.models if task.name in m.accuracy and m.name not in failed]
            if (
                len(rivals) > 1
                and not declared_signature(rivals[0], task)
                and (rivals[0].name, task.name) not in self._observed
            ):
                unknown[rivals[0].name] = rivals[0]
        return list(unknown.values())
