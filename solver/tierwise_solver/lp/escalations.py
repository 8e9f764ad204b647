"""The rows and columns with which a program escalates.

A device's flow is what its model tries. `escalate` columns at a curve's breakpoints give a share of that flow back to
the site's demand, and earn the curve's gain. Each names who answers, the edge's model or the cloud, and the `answer`
rows make these answer as many queries. That is a relaxation, which `routing.repair` turns into true routes.

Devices that are one sender, and try a task with one model, escalate the same share of it. So they form a *group*, with
one row that collects their flows and one set of columns that draws on it.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.lp.floor_rows import FloorRows
from tierwise_solver.lp.program import Entry, Program, Solution
from tierwise_solver.network.cascades import TO_CLOUD, TO_EDGE, Cascades
from tierwise_solver.network.network import NOISE, Network


@dataclass(frozen=True)
class Breakpoints:
    """N columns. In each, a group tries a unit of flow and escalates the share at one breakpoint."""

    device: Ints  # [N] one of the group's
    stage: Ints  # [N]
    to: Ints  # [N] TO_EDGE or TO_CLOUD
    point: Ints  # [N] of the B breakpoints


class Escalations:
    """`demand_rows` are the program's [E, T], and `sending` gives its entries for flow that devices pass on.

    `center` is the [D, T] escalated flow from which each unit moved costs `penalty`.
    """

    def __init__(
        self,
        program: Program,
        net: Network,
        cascades: Cascades,
        demand_rows: Ints,
        sending: Callable[[Ints, Ints, Floats], list[Entry]],
        floor_rows: FloorRows | None,
        center: Floats | None = None,
        penalty: float = 0.0,
    ) -> None:
        self._program: Program = weakref.proxy(program)  # a cycle would hold HiGHS's memory until it is collected
        self._net, self._cascades, self._floor_rows = net, cascades, floor_rows
        self._demand_rows, self._sending, self._center, self._penalty = demand_rows, sending, center, penalty
        self.answer_rows = program.add_rows(np.zeros((2, net.edges, net.tasks)))  # escalated <= answered there
        # Under a running plan each client is alone, so that one of them can change without the others.
        self._sender = np.unique(net.senders, return_inverse=True)[1] if center is None else np.arange(net.devices)
        self._group_rows = np.full((self._sender.max() + 1, len(cascades.stage_task)), -1, np.int32)  # [S, Q + 1]
        self._added: list[tuple[Ints, Breakpoints]] = []
        self._current = cascades  # what the columns are valued by

    def entries(self, devices: Ints, tasks: Ints, models: Ints, flow: Floats) -> list[Entry]:
        """What columns with this tried flow put into the rows here. The arguments broadcast to the shape of `flow`."""
        net, cascades = self._net, self._cascades
        devices, tasks, models = (np.broadcast_to(each, flow.shape) for each in (devices, tasks, models))
        stage, at_edge = cascades.stage[models, tasks], devices >= net.clients
        has_curve = (self._curves(cascades, devices, stage) != cascades.no_curve).any(-1) & (flow > 0)
        self._add_groups(devices[has_curve], stage[has_curve])
        escalates = has_curve & cascades.may_escalate[devices, tasks]
        return [
            (self._group_rows[self._sender[devices], stage], -flow * escalates),
            (self.answer_rows[TO_EDGE, net.site[devices], tasks], -flow * at_edge),
        ]

    def pair_with(self, cascades: Cascades) -> None:
        """Value the columns by other curves with the edges, which are no higher than those it started with."""
        for columns, points in self._added:
            curves = self._curve_of(cascades, points)
            self._program.change_gains(columns, self._gains(points, curves))
            if self._floor_rows:
                moved = np.flatnonzero(curves != self._curve_of(self._current, points))
                for rows, values in self._floor_entries(points, curves):
                    self._program.change_entries(rows.ravel()[moved], columns[moved], np.ravel(values)[moved])
        self._current = cascades

    def add(self, points: Breakpoints, curves: Ints, *entries: Entry) -> Ints:
        """Add columns on the [N] curves, for groups that exist."""
        net, devices, task = self._net, points.device, self._cascades.stage_task[points.stage]
        share, site, at_edge = self._cascades.table.shares[points.point], net.site[devices], devices >= net.clients
        return self._program.add_columns(
            self._gains(points, curves),
            2 * net.site_demand[site, task],  # never reached, but it spares the dual simplex a slow first phase
            (self._group_rows[self._sender[devices], points.stage], 1.0),
            (self._demand_rows[site, task], -share),
            *self._sending(devices, task, share),
            (self.answer_rows[points.to, site, task], share),
            (self.answer_rows[TO_EDGE, site, task], at_edge * 1.0),  # an edge's curve is for queries that come fresh
            *self._floor_entries(points, curves),
            *entries,
            keys=(self._key(devices, points.stage) * 2 + points.to) * len(self._cascades.table.shares) + points.point,
        )

    def shares(self, solution: Solution, devices: Ints, tasks: Ints, models: Ints, tried: Floats) -> Floats:
        """[N] The share that each of N flows escalates. They must be all of the program's."""
        count, cascades = len(solution.duals), self._cascades
        escalated = np.zeros(count + 1)  # by the row of each group, and a last entry for no group
        for columns, points in self._added:
            rows = self._group_rows[self._sender[points.device], points.stage]
            escalated += np.bincount(rows, solution.values[columns] * cascades.table.shares[points.point], count + 1)
        rows = self._group_rows[self._sender[devices], cascades.stage[models, tasks]]
        rows = np.where((rows >= 0) & cascades.may_escalate[devices, tasks], rows, count)
        totals = np.bincount(rows, tried, count + 1)
        return np.asarray(np.where(escalated > NOISE, escalated / totals.clip(NOISE), 0.0).clip(max=1)[rows])

    def _add_groups(self, devices: Ints, stage: Ints) -> None:
        cascades, program = self._cascades, self._program
        _, first = np.unique(self._key(devices, stage), return_index=True)
        first = first[self._group_rows[self._sender[devices[first]], stage[first]] < 0]
        if not len(first):
            return
        devices, stage = devices[first], stage[first]
        keys = self._key(devices, stage)
        self._group_rows[self._sender[devices], stage] = program.add_rows(np.zeros(len(keys)), 2 * keys)
        group, to, point = np.nonzero(cascades.gains[self._curves(cascades, devices, stage)][..., cascades.points] > 0)
        point = cascades.points[point]
        points, near = Breakpoints(devices[group], stage[group], to, point), []
        if self._center is not None:  # every unit pays the penalty, and those up to the center get it back twice
            rows = program.add_rows(np.zeros(len(keys)), 2 * keys + 1)
            first_points = 2 * keys * len(cascades.table.shares)  # free, since no curve gains at a share of 0
            center = self._center[devices, cascades.stage_task[stage]]
            program.add_columns(np.full(len(rows), 2 * self._penalty), center, (rows, 1.0), keys=first_points)
            near = [(rows[group], -cascades.table.shares[point])]
        self._added.append((self.add(points, self._curve_of(self._current, points), *near), points))

    def _key(self, devices: Ints, stage: Ints) -> Ints:
        """One number for each group."""
        return np.asarray(self._sender[devices] * self._group_rows.shape[1] + stage)

    def _curves(self, cascades: Cascades, devices: Ints, stage: Ints) -> Ints:
        """[..., 2] The rows in `gains` for TO_EDGE and TO_CLOUD."""
        site, tier = self._net.site[devices], (devices >= self._net.clients).astype(np.intp)
        return np.stack([cascades.rows[site, tier, to, stage] for to in (TO_EDGE, TO_CLOUD)], -1)

    def _curve_of(self, cascades: Cascades, points: Breakpoints) -> Ints:
        return self._curves(cascades, points.device, points.stage)[np.arange(len(points.to)), points.to]

    def _floor_entries(self, points: Breakpoints, curves: Ints) -> list[Entry]:
        """A column gains its curve's right answers, and gives back those that the device's model would have had."""
        if not (rows := self._floor_rows):
            return []
        net, cascades = self._net, self._cascades
        site, task, share = (
            net.site[points.device],
            cascades.stage_task[points.stage],
            cascades.table.shares[points.point],
        )
        kept = rows.floors.accuracy[site, cascades.stage_model[points.stage], task]
        gain = cascades.gains[curves, points.point]
        correct = np.where(gain > 0, gain - share * kept, -1.0)
        return rows.entries(site, task[:, None], correct[:, None], -share * net.weight[task])

    def _gains(self, points: Breakpoints, curves: Ints) -> Floats:
        """[N] The curve's gain, less what the device's own model would have earned on the escalated share."""
        net, cascades = self._net, self._cascades
        kept = net.value[net.site[points.device], cascades.stage_model[points.stage], cascades.stage_task[points.stage]]
        gain = cascades.gains[curves, points.point]
        # A point without gain is no better than a plain split, and must not win a tie with it.
        earned = gain * net.weight[cascades.stage_task[points.stage]]
        return np.where(gain > 0, earned - cascades.table.shares[points.point] * (kept + self._penalty), -kept.clip(1))
