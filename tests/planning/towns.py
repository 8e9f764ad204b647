"""Random fleets, and changes to their demand."""

import random
from dataclasses import replace

from tests.planning.resources import client, cloud, edge, fleet, model
from tierwise.api import ModelLibrary
from tierwise.api.measurement import Measured
from tierwise.planning import Node

TASKS = ("a", "b", "c")


def town(seed: int, sites: int = 3, away: str | None = None, **policy):
    """A random fleet on which memory, compute and links all bind, and its rates."""
    rng = random.Random(seed)
    models = []
    for index in range(10):
        size = rng.uniform(1, 6)
        accuracy = {task: 0.55 + size / 20 + rng.uniform(0, 0.1) for task in rng.sample(TASKS, rng.randint(1, 3))}
        models.append(model(f"m{index}", accuracy, memory=f"{size * 10:.0f}M", flopsPerQuery=size, batchSetup="30ms"))
    budgets, rates = [], {}
    for site in range(sites):
        cameras = [f"cam-{site}-{index}" for index in range(4)]
        budgets += [
            client(f"cameras-{site}", nodes=cameras, edge=f"edge-{site}", memory="60M", flopsPerSecond=110),
            edge(f"edge-{site}", flopsPerSecond=400, clientBytesPerSecond=90),
        ]
        rates |= {node: {task: rng.uniform(1, 20) for task in TASKS} for node in cameras}
    policy = {"batchWindow": "500ms", "cloud": cloud(15 * sites)} | policy
    names = [node for budget in budgets for node in budget.spec.nodes]
    nodes = away and [Node(name, unavailable="NotReady" if name == away else None) for name in names]
    return fleet(*budgets, models=models, tasks=TASKS, nodes=nodes, **policy), rates


def with_targets(cameras, seconds: dict[str, float | None]):
    tasks = cameras.library.spec.tasks
    return with_tasks(cameras, **{task.name: {"latency_target": seconds.get(task.name)} for task in tasks})


def with_tasks(cameras, /, **fields_by_task: dict):
    spec = cameras.library.spec
    tasks = [task.model_copy(update=fields_by_task.get(task.name, {})) for task in spec.tasks]
    return replace(
        cameras, library=cameras.library.model_copy(update={"spec": spec.model_copy(update={"tasks": tasks})})
    )


def with_curves(cameras, rng: random.Random):
    """Every task may be a cascade, and most pairs have a curve, which need be neither concave nor of any use."""

    def curve():
        height = rng.uniform(-0.01, 0.08)
        return [0.5, *(0.5 + height * part * rng.uniform(0.8, 1) for part in (0.7, 1, 0.8, 0.4)), 0.5]

    spec = cameras.library.spec.manifest()
    for task in spec["tasks"]:
        task["confidence"] = {"output": "scores"}
    for each in spec["models"]:
        each["confidence"] = [
            {
                "task": task,
                "curves": [
                    {"to": other["name"], "accuracy": curve()} for other in spec["models"] if rng.random() < 0.8
                ],
                "cloud": curve(),
            }
            for task in each["accuracy"]
        ]
    return replace(cameras, library=ModelLibrary(metadata=cameras.library.metadata, spec=spec))


def estimates(cameras, rng: random.Random):
    """For about half of the devices: slow models, thin links and queries of other sizes."""
    spec = cameras.library.spec

    def link():
        return {"bytesPerSecond": rng.choice([None, 5, 50]), "roundTrip": rng.choice([None, "50ms", "2s"])}

    return {
        node: Measured(
            tasks=[{"task": task.name, "inputBytes": rng.choice([0.5, 1, 10])} for task in spec.tasks],
            models=[{"model": rng.choice(spec.models).name, "perQuery": rng.choice(["1ms", "100ms", "3s"])}],
            uplink=link(),
            client_link=link(),
        )
        for node in cameras.devices
        if rng.random() < 0.5
    }


def scaled(rates, factor):
    return {node: {task: rate * factor() for task, rate in mix.items()} for node, mix in rates.items()}
