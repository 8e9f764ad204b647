"""What the routes being served should score, beside a fixed plan and beside serving everything locally.

Loopback enforces no budget, so the comparison is computed, for all three alike and as `tierwise replay` does it.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby
from statistics import fmean

from tierwise.api import DevicePlanSpec
from tierwise.planning import Fleet, Rates, decide, usage
from tierwise.replay import Score
from tierwise.replay.scoring import score, total

Specs = Mapping[str, DevicePlanSpec]


class Scores:
    def __init__(self, fleet: Fleet, first_plan: Specs) -> None:
        self._fleet, self._first_plan = fleet, first_plan
        clients = {node: dataclasses.replace(fleet.devices[node], edge=None, edges=()) for node in fleet.clients}
        self._clients_alone = dataclasses.replace(fleet, devices=clients)
        self._moments: list[tuple[Specs, Rates]] = []
        self._predicted: list[float] = []

    def record(self, serving: Specs, rates: Rates) -> None:
        """Call at even intervals."""
        # The other two policies have no measurements, so all three are held to the declared figures.
        serving = {node: spec.model_copy(update={"measured": None}) for node, spec in serving.items()}
        self._moments.append((serving, rates))
        self._predicted.append(usage(self._fleet, serving, rates).expected_accuracy)

    def predicted(self, last: int = 0) -> float:
        """The accuracy that answers should show, over the `last` moments or over all."""
        return fmean(self._predicted[-last:])

    def within_budgets(self) -> dict[str, Score]:
        """All-local gets the best models for each mix, at once and at no cost."""
        assert self._fleet.library is not None
        tasks, fleet = self._fleet.library.spec.tasks, self._fleet
        scored = defaultdict(list)
        for rates, moments in groupby(self._moments, key=lambda moment: moment[1]):
            all_local = decide(self._clients_alone, rates, examined=frozenset()).devices
            for serving, _ in moments:
                for name, devices, specs in (
                    ("Tierwise", fleet, serving),
                    ("fixed plan", fleet, self._first_plan),
                    ("all-local", self._clients_alone, all_local),
                ):
                    scored[name].append(score(devices, tasks, specs, specs, rates))
        return {name: total(moments, [1.0] * len(moments)) for name, moments in scored.items()}
