"""Choose each edge's assignment, while its clients stay relaxed and adapt to it.

An edge's choice moves the duals of its whole site, so no single set of duals judges all choices well. As in Benders
decomposition, the duals of each assignment that is tried give a cut: an estimate of the site's value under every other
assignment. The next to try is the one whose lowest estimate is highest. All sites take these steps side by side.
"""

from contextlib import suppress

import numpy as np

from tierwise_solver.algorithms.refined.beam import LinearEstimates, beam_search, with_no_model
from tierwise_solver.algorithms.refined.edges.cuts import Cut, cut_at
from tierwise_solver.algorithms.refined.effort import Effort
from tierwise_solver.algorithms.refined.master import Master, MasterSolution
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError

_MAX_INTEGRALITY_GAP = 10  # in site tolerances: how far a relaxed value is believed above a known integral one


class EdgeSearch:
    """Drives a master in which only clients are relaxed. An edge has one assignment, and its row limits its time."""

    def __init__(self, master: Master, effort: Effort) -> None:
        self._master, self._effort, self._net = master, effort, master.net
        self._edges = np.arange(self._net.clients, self._net.devices)  # [E] their numbers as devices
        self._tolerances = effort.site_tolerances(self._net)  # [E]
        self._columns = np.zeros(0, np.intp)  # the edges' flows in the last trial

    def run(self, start: Ints, hint: Ints, integral_values: Floats | None, deadline: Deadline) -> Ints:
        """[E, T] The best assignment that each edge tried, beginning with the [E, T] `start` and `hint`.

        With relaxed clients a site's value is an overestimate. If the [E] `integral_values` that `start` reached after
        rounding are known, they cap the value of its models, so that an assignment that rounds better can win.
        """
        net = self._net
        models = with_no_model(net, np.flatnonzero(net.allowed[self._edges, :-1].any(0)))
        best, best_values, trial = start.copy(), np.full(net.edges, -np.inf), start
        cap = np.inf if integral_values is None else integral_values + _MAX_INTEGRALITY_GAP * self._tolerances
        tried, cuts = [], []
        with suppress(OutOfTimeError):
            while True:
                relaxed, values = self.evaluate(trial, deadline)
                same_models = (net.loaded(trial) == net.loaded(start)).all(1)
                values = np.where(same_models, np.minimum(values, cap), values)
                better = values > best_values
                best[better], best_values[better] = trial[better], values[better]
                tried.append(trial)
                if len(tried) > self._effort.edge_trials:
                    break
                cuts.append(cut_at(self._master.net, self._master.pool, relaxed.prices, models))
                if len(tried) == 1 and (hint != start).any():
                    trial = hint
                    continue
                sites, proposals = self._propose(models, cuts, tried, best_values, deadline)
                if not len(sites):
                    break
                trial = best.copy()
                trial[sites] = proposals
        return best

    def evaluate(self, models: Ints, deadline: Deadline) -> tuple[MasterSolution, Floats]:
        """Give the edges the [E, T] models and solve the master. Returns its solution and the [E] sites' values."""
        self._master.pair_with(models)
        net, edges, program = self._master.net, self._edges, self._master.program
        spare, times = np.maximum(1 - net.setups(edges, models).sum(1), 0), net.times(edges, models)
        program.limit_columns(self._columns, 0)
        program.limit_rows(program.compute_rows[edges], spare)
        self._columns = program.serve(edges, models, times)
        relaxed = self._master.generate_columns(self._effort.tolerance(net), self._effort.pricing_rounds, deadline)
        # The allocation makes sites independent, so the dual objective is a sum with one term for each.
        prices = relaxed.prices
        margins = net.values(edges, models) - prices.opportunity_costs(net).of(edges, models)
        margins -= prices.compute[edges, None] * times
        profit = prices.compute[edges] * spare + (np.maximum(margins, 0) * net.max_flow[edges]).sum(1)
        clients = net.by_site(prices.compute[: net.clients])
        return relaxed, prices.site_terms(net) + clients + profit - net.switching_costs(edges, models)

    def _propose(
        self, models: Ints, cuts: list[Cut], tried: list[Ints], best_values: Floats, deadline: Deadline
    ) -> tuple[Ints, Ints]:
        """The N sites with an untried assignment that all cuts put above their best, and the [N, T] most promising."""
        gains, offsets = zip(*cuts, strict=True)
        estimates = LinearEstimates(self._edges, models, np.stack(gains, 1), np.stack(offsets))
        leaves = beam_search(self._net, estimates, best_values + self._tolerances, self._effort.edge_width, deadline)
        untried = ~(np.stack(tried)[:, leaves.row] == leaves.models).all(2).any(0)
        untried &= self._net.setups(self._edges[leaves.row], leaves.models).sum(1) < 1
        sites, first = np.unique(leaves.row[untried], return_index=True)
        return sites, leaves.models[untried][first]
