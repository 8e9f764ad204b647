"""Two ways to a problem's optimum that share no code with the solver: enumeration, and a MILP written from the docs.

Only enumeration knows latency targets. It takes their division among hops from the solver, as part of the problem.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from tierwise_solver import NO_MODEL
from tierwise_solver.latency.paths import Paths


def by_enumeration(problem):
    """For one edge: try every assignment of every device."""
    choices = product(*(assignments(problem, device) for device in range(problem.devices)))
    return max(best_routes(problem, choice) for choice in choices)


def assignments(problem, device):
    """Every way for a device to give its tasks models. Leaving a task out can save only set-up or headroom."""
    accuracy, fitting = problem.accuracy[problem.site[device]], []
    able = [np.flatnonzero(problem.allowed[device] & ~np.isnan(column)) for column in accuracy.T]
    for choice in product(*([NO_MODEL, *models] for models in able)):
        if (problem.footprint[list(set(choice) - {NO_MODEL})].sum(0) <= problem.capacity[device]).all():
            fitting.append(choice)

    def extends(longer, choice):
        return longer != choice and all(model in (NO_MODEL, other) for model, other in zip(choice, longer, strict=True))

    all_count = device >= problem.clients or problem.has_targets
    return [c for c in fitting if all_count or not any(extends(other, c) for other in fitting)]


def busy_seconds(p, paths, device, models):
    """[T] What one query takes of the device, with the headroom for its most urgent task; inf if that is too slow."""
    service, window = p.model_flops[models] / p.flops[device], paths.window[device]
    if p.query_time is not None:
        service = np.where(np.isnan(p.query_time[device, models]), service, p.query_time[device, models])
    slack = paths.time_left[device] - service - p.batch_setup[0, models] * (window > 0)
    wait = slack[models != NO_MODEL].min(initial=np.inf)
    if not 0 < wait < np.inf:
        return service if wait > 0 else service * np.inf
    load = min(1, wait / (2 * window)) if window else 1
    theta = np.log(100) / (wait - load * window)
    bandwidth = np.minimum(np.expm1(np.minimum(theta * service, 25)) / theta, 100 * service)
    return np.maximum(service, p.utilization * bandwidth / load)


def best_routes(problem, choice):
    """The paper's LP for one edge: a variable for each client, task and place of answer (client, edge, cloud)."""
    p, shape = problem, (problem.clients, problem.tasks, 3)
    choice = np.array(choice)
    accuracy = np.where(choice == NO_MODEL, np.nan, p.accuracy[0, choice, np.arange(p.tasks)])
    paths = Paths.of(p)
    cloud_accuracy = np.where(paths.cloud_in_time[0], p.cloud_accuracy, np.nan)
    score = np.stack(np.broadcast_arrays(accuracy[:-1], accuracy[-1], cloud_accuracy), axis=2)
    setup = p.batch_setup[0, choice[-1][choice[-1] != NO_MODEL]].sum() / (p.batch_window or np.inf)
    seconds = np.array([busy_seconds(p, paths, device, models) for device, models in enumerate(choice)])[..., None]
    if setup > p.utilization or np.isinf(seconds).any():
        return -np.inf
    traffic = p.input_bytes[:, None]
    own = np.eye(p.clients)[:, :, None, None]
    rows = [
        *((own[c] * seconds[c] * [1, 0, 0], p.utilization) for c in range(p.clients)),
        (seconds[-1] * [0, 1, 0], p.utilization - setup),
        (traffic * [0, 1, 1], paths.client_link[0] * p.utilization),
        (traffic * [0, 0, 1], min(paths.cloud_link[0], paths.shared_link) * p.utilization),
    ]
    matrix = [np.broadcast_to(row, shape).ravel() for row, _ in rows] + list(np.eye(p.rates.size).repeat(3, 1))
    gain = np.nan_to_num((score + p.shed_penalty) * p.task_weight[:, None], nan=-1)
    value = -linprog(-gain.ravel(), matrix, [limit for _, limit in rows] + list(p.rates.ravel())).fun
    return value / (p.rates @ p.task_weight).sum() - p.shed_penalty


def by_milp(problem):
    """For any fleet. It has a flow for each client, task and model that could answer it, and one for the cloud.

    Floors are hard rows, and the result is None if they cannot all be met. The charge for spending is taken off.
    """
    p, gains, binary, rows, limits = problem, [], [], defaultdict(dict), {}

    def variable(gain=0.0, is_binary=False):
        gains.append(gain)
        binary.append(is_binary)
        return len(gains) - 1

    def use(row, limit, column, amount):
        rows[row][column], limits[row] = amount, limit

    may_send = np.ones((p.devices, p.tasks), bool) if p.may_send is None else p.may_send
    site = (np.arange(p.edges) if p.floor_site is None else p.floor_site)[p.client_edge]
    for client, task in np.argwhere(p.rates) if p.min_accuracy is not None else ():
        row, rate = ("floor", site[client], task), p.rates[client, task]
        rows[row], limits[row] = {}, limits.get(row, 0) - rate * p.min_accuracy[p.client_edge[client], task]

    def flow(client, task, accuracy, *links, charge=0):
        rate = p.rates[client, task]
        share = variable(rate * p.task_weight[task] * (accuracy + p.shed_penalty - charge))
        use(("demand", client, task), 1, share, 1)
        if links and not may_send[client, task]:
            use(("barred", share), 0, share, 1)
        if (floor := ("floor", site[client], task)) in rows:
            rows[floor][share] = -rate * accuracy
        for link, limit in links:
            use(link, limit * p.utilization, share, rate * p.input_bytes[task])
        return share

    for device, model in np.argwhere(p.allowed):
        edge, at_edge, loaded = p.site[device], device >= p.clients, variable(is_binary=True)
        use(("memory", device), p.memory[device], loaded, p.model_memory[model])
        for kind, need in enumerate(p.model_extended_resources[model]):
            use(("resource", device, kind), p.extended_resources[device, kind], loaded, need)
        for task in np.flatnonzero(~np.isnan(p.accuracy[edge, model])):
            chosen = variable(is_binary=True)
            use(("one model", device, task), 1, chosen, 1)
            use(("loaded", chosen), 0, chosen, 1)
            use(("loaded", chosen), 0, loaded, -1)
            if at_edge and p.batch_window:
                use(("time", device), p.utilization, chosen, p.batch_setup[edge, model] / p.batch_window)
            for client in np.flatnonzero(p.client_edge == edge) if at_edge else [device]:
                share = flow(
                    client, task, p.accuracy[edge, model, task], *[(("up", edge), p.client_link[edge])] * at_edge.item()
                )
                use(("chosen", share), 0, share, 1)
                use(("chosen", share), 0, chosen, -1)
                use(
                    ("time", device),
                    p.utilization,
                    share,
                    p.rates[client, task] * p.model_flops[model] / p.flops[device],
                )
    for client, task in product(range(p.clients), np.flatnonzero(~np.isnan(p.cloud_accuracy))):
        edge = p.client_edge[client]
        links = (("up", edge), p.client_link[edge]), (("cloud", edge), p.cloud_link[edge]), ("all", p.shared_cloud_link)
        price = 0 if p.cloud_price is None else p.cloud_price[task]
        charge = price and price / p.max_price_per_correct_answer
        if may_send[p.clients + edge, task] and charge < p.cloud_accuracy[task]:
            share = flow(client, task, p.cloud_accuracy[task], *links, charge=charge)
            use("money", p.max_spend, share, p.rates[client, task] * price)

    matrix = np.zeros((len(rows), len(gains)))
    for row, entries in zip(matrix, rows.values(), strict=True):
        row[list(entries)] = list(entries.values())
    constraints = LinearConstraint(matrix, ub=[limits[row] for row in rows])
    found = milp(
        -np.array(gains),
        constraints=constraints,
        integrality=binary,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-7},
    )
    if found.status == 2:
        return None
    assert found.success
    return -found.fun / (p.rates @ p.task_weight).sum() - p.shed_penalty
