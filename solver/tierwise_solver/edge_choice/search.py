"""Search for the best association: try one with `solve`, estimate all the others, and try the most promising next.

All groups take these steps side by side, so that one call of `solve` is a trial for each of them.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tierwise_solver.algorithms.refined.pool import Pool
from tierwise_solver.algorithms.refined.pricing import Candidates
from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.deadline import Deadline, OutOfTimeError
from tierwise_solver.edge_choice.estimate import Columns
from tierwise_solver.edge_choice.groups import Group, capacities, small_groups, whole_sites
from tierwise_solver.edge_choice.history import History
from tierwise_solver.edge_choice.inputs import Moves, Permitted
from tierwise_solver.edge_choice.trials import Trial, Trials
from tierwise_solver.lp.prices import Costs
from tierwise_solver.model.options import Algorithm, Options
from tierwise_solver.model.problem import Problem
from tierwise_solver.network.network import NOISE, Network

_BEAM_WIDTH = 4
_PERTURBATION = 0.05  # of accuracy: the most that a random cost adds for each query of a client that moves
_FIRST_PLAN, _RUNNING_PLAN = (3_000, 48), (1_000, 10)  # the devices in all trials together, and the most trials
_MANY_DEVICES = 700  # above this, BAJ3O plans the trials
_USUAL_LIBRARY = 500  # models x tasks
_SHARED_PRICES = 4  # of the latest trials, for the estimates of a group that has the shared budgets to itself


@dataclass(frozen=True)
class _Effort:
    """Counted in steps and not in seconds, so that a choice can be repeated."""

    trials: int
    explorations: int  # trials in a row that a group spends on associations whose estimates promise nothing
    guesses: int  # associations, for each of which the edges get an assignment without a trial
    algorithm: Algorithm

    @classmethod
    def of(cls, net: Network, devices: int, algorithm: Algorithm) -> "_Effort":
        """For so many devices in the groups. A large library, or cascades, make each of them count as several."""
        size = devices * max(1, math.sqrt(net.value[0].size / _USUAL_LIBRARY)) * (2 if net.cascades else 1)
        devices_in_all_trials, most = _RUNNING_PLAN if net.switching else _FIRST_PLAN
        trials = int(np.clip(devices_in_all_trials / size, 2, most))
        is_quick = algorithm == Algorithm.BAJ3O or size > _MANY_DEVICES
        return cls(trials, trials // 4, min(trials // 2, 8), Algorithm.BAJ3O if is_quick else Algorithm.REFINED)


@dataclass(frozen=True, kw_only=True, eq=False)
class EdgeChoice:
    client_edge: Ints  # [C]
    capped: bool = False  # moves that would pay are left for later, since too many devices would change
    timed_out: bool = False  # the time limit cut the search or one of its trials short


def choose_edges(
    problem: Problem, permitted: Permitted, options: Options | None = None, moves: Moves | None = None
) -> EdgeChoice:
    """The best association found within the time limit. Without `moves`, the problem's own counts for nothing."""
    options = options or Options()
    deadline = Deadline(options.time_limit)
    sites = whole_sites(problem, permitted, moves.reconsidered if moves else np.ones(problem.edges, bool))
    if not sites:
        return EdgeChoice(client_edge=problem.client_edge)
    trials = Trials(problem, permitted, moves.running if moves else None)
    net, client_edge = trials.net, problem.client_edge.copy()
    capacity = capacities(net)
    for site in sites:
        if not moves or _is_new(site, moves):
            own = capacity[site.edges].clip(max=net.demand[site.clients].sum() or 1.0)
            client_edge[site.clients] = site.edges[site.spread(net.demand, np.arange(net.tasks, dtype=float), own)]
    use = np.bincount(client_edge, net.demand.sum(1), net.edges) / capacity.clip(NOISE)
    groups = [group for group in small_groups(sites, client_edge, use) if net.demand[group.clients].any()]
    if not groups:
        return EdgeChoice(client_edge=client_edge)
    search = _Search(trials, groups, client_edge, capacity, options.algorithm, moves)
    with suppress(OutOfTimeError):
        search.run(deadline)
    return replace(search.choice(), timed_out=deadline.missed)


def _is_new(site: Group, moves: Moves) -> bool:
    """Whether the site has nothing running that is worth keeping."""
    edges = len(moves.displaced) + site.edges
    return bool(moves.displaced[site.clients].all() and not moves.running.plan.loaded[edges].any())


class _Search:
    def __init__(
        self,
        trials: Trials,
        groups: list[Group],
        client_edge: Ints,
        capacity: Floats,
        algorithm: Algorithm,
        moves: Moves | None,
    ) -> None:
        self._trials, self._net, self._moves = trials, trials.net, moves
        self._start, self._capacity = client_edge, capacity
        links = trials.networks_by_position(groups)
        self._all = [History(trials, group, links, client_edge, moves) for group in groups]
        devices = sum(len(group.clients) + len(group.edges) for group in groups)
        self._effort = _Effort.of(self._net, devices, algorithm)
        self._random = np.random.default_rng(0)
        self._shared_prices: list[Floats] = []

    def run(self, deadline: Deadline) -> None:
        net, effort, active = self._net, self._effort, self._all
        for number in range(effort.trials):
            deadline.check()
            # The first trial of a first plan has all edges, to learn what the others take of shared budgets.
            edges = np.full(net.edges, not number and not self._moves)
            client_edge = self._start.copy()
            for each in active:
                edges[each.group.edges], client_edge[each.group.clients] = True, each.group.edges[each.next]
            options = Options(algorithm=effort.algorithm, time_limit=max(deadline.left, NOISE))
            trial = self._trials.run(client_edge, edges, options)
            if trial.timed_out:
                deadline.miss()
            if trial.timed_out and self._moves and not number:
                break  # the running association would look worse than it is, and clients would move for nothing
            self._shared_prices.append(trial.shared_price)
            self._trials.cloud_use[edges] = trial.cloud_use[edges]
            for each in active:
                each.record(trial)
                self._trials.cloud_use[each.group.edges] = each.best(self._shared_price).cloud_use
            if number == effort.trials - 1 or deadline.reached():
                break
            active = [each for each in active if each.may_improve(self._shared_price)]
            if active and not number:
                self._guess(active, deadline)
            for columns in _trial_columns(trial):
                for each in active:
                    each.estimate.add_columns(columns)
            active = [each for each in active if not deadline.reached() and self._propose(each, trial)]
            if not active:
                break

    def choice(self) -> EdgeChoice:
        """Each group's best association. Past the cap, the groups that gain most for each changing device go first."""
        client_edge, found = self._start.copy(), []
        for each in self._all:
            if each.tried:
                scores, best = each.scores(self._shared_price), each.best(self._shared_price)
                gain = (scores.max() - scores[0]) / max(best.changing, 1)
                found.append((gain, best.changing, each.group, best.association))
        cap = self._moves.running.max_changes if self._moves else None
        changed, capped = 0, False
        for _, changing, group, association in sorted(found, key=lambda entry: -entry[0]):
            # The first group may pass the cap. Its moves may pay only together, and would otherwise never be made.
            if cap is not None and changing and changed + (changing if changed else 1) > cap:
                capped = True
            else:
                client_edge[group.clients], changed = group.edges[association], changed + changing
        return EdgeChoice(client_edge=client_edge, capped=capped)

    @property
    def _shared_price(self) -> Floats:
        """[S] What a group's use of the shared budgets costs the other groups."""
        return np.mean(self._shared_prices, 0) if len(self._all) > 1 else np.zeros_like(self._net.shared)

    def _propose(self, each: History, trial: Trial) -> bool:
        """Set the group's next association, unless it has finished."""
        scores, shared = each.scores(self._shared_price), [(self._shared_price, 0.0)]
        if len(self._all) == 1:
            prices = [*self._shared_prices[1 - _SHARED_PRICES :], self._shared_prices[scores.argmax()]]
            shared = [(price, float(price @ trial.shared)) for price in np.unique(prices, axis=0)]
        best = each.best(self._shared_price).association
        each.next, value = each.estimate.best(best, each.costs, shared)
        promising = value > scores.max() + each.tolerance
        each.explored = 0 if scores.argmax() == len(scores) - 1 else each.explored
        each.explored += not promising
        if not promising and each.explored <= self._effort.explorations:
            # The runner-up differs only in the smallest clients, and would show no new models. Random costs in
            # proportion to demand lead further away, and those for staying are higher.
            stays = best[:, None] == np.arange(len(each.group.edges))
            weighted = self._net.demand[each.group.clients] @ self._net.weight
            random = _PERTURBATION * weighted[:, None] * self._random.random(stays.shape) * (1 + stays)
            each.next, value = each.estimate.best(best, each.costs + random, shared)
        permitted = each.group.permitted[np.arange(len(each.next)), each.next].all()
        return bool(np.isfinite(value) and permitted and each.explored <= self._effort.explorations)

    def _guess(self, active: list[History], deadline: Deadline) -> None:
        """Tell the estimates each client's best models on its own, and the edges' best for random groupings."""
        net = self._net
        clients = np.concatenate([each.group.clients for each in active])
        edges = np.concatenate([each.group.edges for each in active])
        alone = _columns(net, _best_models(net, np.sort(clients), np.zeros((net.devices, net.tasks)), deadline))
        earned = alone.flow * net.values(np.arange(net.clients), alone.models)
        for each in active:
            each.estimate.add_columns(alone)
        for _ in range(self._effort.guesses):
            client_edge, task_order = self._start.copy(), self._random.random(net.tasks)
            for group in (each.group for each in active):
                capacity = self._capacity[group.edges].clip(max=net.demand[group.clients].sum())
                weights = capacity * self._random.uniform(0.2, 1, len(capacity))
                client_edge[group.clients] = group.edges[group.spread(net.demand, task_order, weights)]
            guess = replace(net, site=np.append(client_edge, np.arange(net.edges)))
            # An edge gains only what its clients would not earn themselves.
            costs = np.vstack([np.zeros_like(earned), guess.by_site(earned) / guess.site_demand.clip(NOISE)])
            models = _best_models(guess, net.clients + np.sort(edges), costs, deadline)
            for each in active:
                each.estimate.add_assignments(models[net.clients + each.group.edges])


def _best_models(net: Network, devices: Ints, costs: Floats, deadline: Deadline) -> Ints:
    """[D, T] The listed devices' most profitable assignments, where serving a unit of flow has the [D, T] costs."""
    pool = Pool(net, net.empty_assignment())
    pool.search(Costs(costs), devices, _BEAM_WIDTH, deadline, slack=0)
    return pool.best(Costs(costs))[0]


def _columns(net: Network, models: Ints) -> Columns:
    """Each client serves all that it has time for with its row of the [D, T] models."""
    clients = Candidates.of(net, np.arange(net.clients), models[: net.clients])
    flow = clients.price(Costs(np.zeros_like(net.demand))).flow
    return Columns(clients.models, flow, np.zeros_like(flow), clients.switching_costs)


def _trial_columns(trial: Trial) -> tuple[Columns, Columns]:
    """What the clients serve in the trial, and all that they could serve with its models."""
    full, clients = _columns(trial.net, trial.models), trial.net.clients
    return full, replace(full, flow=trial.flows.served[:clients], gains=trial.gains[:clients])
