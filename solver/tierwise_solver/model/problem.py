"""The optimisation problem: demand, models and budgets."""

import math
import sys
from dataclasses import Field, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from tierwise_solver.arrays import Bools, Floats, Ints, pooled
from tierwise_solver.limits import check_size
from tierwise_solver.model.curves import Curve, CurveTable, check_curves, renumbered


def _array(axes: str, most: float = sys.float_info.max, nan: bool = False) -> dict[str, Any]:
    """A field's shape, in the letters of `arrays`, and its values: from 0 to `most`, and NaN only if `nan`."""
    return {"axes": axes, "most": most, "nan": nan}


def _no_resources() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Demand, models and budgets. Device `c` is client `c`, and device `C + e` is edge `e`.

    A budget of `inf` is unlimited. An edge that is away has a client link of zero and no allowed model.
    """

    rates: Floats = field(metadata=_array("CT"))  # queries a second
    client_edge: Ints = field(metadata=_array("C"))  # each client's edge

    task_weight: Floats = field(metadata=_array("T"))
    input_bytes: Floats = field(metadata=_array("T"))
    cloud_accuracy: Floats = field(metadata=_array("T", 1, nan=True))  # NaN where the cloud does not serve the task

    model_memory: Floats = field(metadata=_array("M"))  # bytes
    model_flops: Floats = field(metadata=_array("M"))  # for one query
    # At an edge and its clients. NaN where the model cannot answer the task.
    accuracy: Floats = field(metadata=_array("EMT", 1, nan=True))
    batch_setup: Floats = field(metadata=_array("EM"))  # seconds

    allowed: Bools = field(metadata=_array("DM", 1))  # where a model may run
    memory: Floats = field(metadata=_array("D", math.inf))  # bytes
    flops: Floats = field(metadata=_array("D", math.inf))  # a second
    client_link: Floats = field(metadata=_array("E", math.inf))  # bytes a second from an edge's clients
    cloud_link: Floats = field(metadata=_array("E", math.inf))  # bytes a second from an edge to the cloud
    shared_cloud_link: float = field(default=math.inf, metadata=_array("", math.inf))  # the same, from all edges

    # Accelerators and the like, as counts: what a model holds while it is loaded, and what a device has.
    model_extended_resources: Floats = field(default_factory=_no_resources, metadata=_array("MR"))
    extended_resources: Floats = field(default_factory=_no_resources, metadata=_array("DR", math.inf))

    batch_window: float | None = None  # seconds; without it set-up is free
    utilization: float = 1.0  # the usable part of compute and links
    shed_penalty: float = field(default=0.0, metadata=_array(""))  # what a refused query costs, in accuracy

    # Seconds for one query, as measured. Where it is NaN or missing, `model_flops / flops`.
    query_time: Floats | None = field(default=None, metadata=_array("DM", nan=True))
    # Seconds within which 99% of a task's queries are to be answered; inf for a task without a target.
    latency_target: Floats | None = field(default=None, metadata=_array("T", math.inf))
    client_round_trip: Floats | None = field(default=None, metadata=_array("E"))  # seconds
    cloud_round_trip: Floats | None = field(default=None, metadata=_array("E"))  # the cloud's time to answer included

    # The size of an answer. Links are full duplex: answers have the same capacity as queries, in the other direction.
    output_bytes: Floats | None = field(default=None, metadata=_array("T"))
    # A client's own link, which its queries cross besides the site's: bytes a second, and the seconds that it adds.
    access_link: Floats | None = field(default=None, metadata=_array("C", math.inf))
    access_round_trip: Floats | None = field(default=None, metadata=_array("C"))
    # How many times `transfer_bytes` a client's queries count on its own link and its site's. It is at least 1.
    size_factor: Floats | None = field(default=None, metadata=_array("CT"))

    curves: tuple[Curve, ...] = ()  # the pairs that may form a cascade

    # Whether a device may pass a task's queries on: a client to its edge, and an edge to the cloud. By default it may.
    may_send: Bools | None = field(default=None, metadata=_array("DT", 1))
    # A floor under the mean accuracy of a task at a site, where a refused query scores 0. It is 0 where there is none.
    min_accuracy: Floats | None = field(default=None, metadata=_array("ET", 1))
    # Edges with the same number have their floors in common: only the mean over all their clients counts.
    floor_site: Ints | None = field(default=None, metadata=_array("E"))
    cloud_price: Floats | None = field(default=None, metadata=_array("T"))  # of one query, in any currency
    max_spend: float = field(default=math.inf, metadata=_array("", math.inf))  # the same currency, a second
    # The most that is paid for a gain of 1 in a query's accuracy.
    max_price_per_correct_answer: float = field(default=math.inf, metadata=_array("", math.inf))

    # The share of each budget that a plan may use, where that is not `utilization`.
    compute_limit: Floats | None = field(default=None, metadata=_array("D"))
    client_link_limit: Floats | None = field(default=None, metadata=_array("E"))
    cloud_link_limit: Floats | None = field(default=None, metadata=_array("E"))
    shared_link_limit: float | None = field(default=None, metadata=_array(""))
    access_link_limit: Floats | None = field(default=None, metadata=_array("C"))

    def __post_init__(self) -> None:
        check_size(clients=self.clients, edges=self.edges, models=self.models, tasks=self.tasks)
        if not self.model_extended_resources.shape[-1] and not self.extended_resources.shape[-1]:
            object.__setattr__(self, "model_extended_resources", np.zeros((self.models, 0)))
            object.__setattr__(self, "extended_resources", np.zeros((self.devices, 0)))
        for declared in fields(self):
            if declared.metadata and not self._omits(declared):
                self._check_array(declared.name, **declared.metadata)
        if (self.client_edge >= self.edges).any():
            raise ValueError(f"client_edge must be between 0 and {self.edges - 1}")
        if not self.tasks:
            raise ValueError("task_weight must list at least one task")
        if not 0 < self.utilization <= 1:
            raise ValueError("utilization must be above 0 and at most 1")
        if self.batch_window is not None and not self.batch_window > 0:
            raise ValueError("batch_window must be above 0")
        if self.size_factor is not None and (self.size_factor < 1).any():
            raise ValueError("size_factor must be at least 1")
        check_curves(self.curves, self.models, self.tasks)

    @property
    def clients(self) -> int:
        return len(self.client_edge)

    @property
    def edges(self) -> int:
        return len(self.client_link)

    @property
    def devices(self) -> int:
        return self.clients + self.edges

    @property
    def models(self) -> int:
        return len(self.model_memory)

    @property
    def tasks(self) -> int:
        return len(self.task_weight)

    @property
    def site(self) -> Ints:
        """[D] The edge that each device belongs to. An edge and its clients are a site."""
        return np.concatenate([self.client_edge, np.arange(self.edges)]).astype(np.intp)

    @property
    def footprint(self) -> Floats:
        """[M, K] What each model holds while it is loaded: memory, and then the extended resources."""
        return np.column_stack([self.model_memory, self.model_extended_resources])

    @property
    def capacity(self) -> Floats:
        """[D, K] What each device has of the same resources."""
        return np.column_stack([self.memory, self.extended_resources])

    @property
    def has_targets(self) -> bool:
        return self.latency_target is not None and bool(np.isfinite(self.latency_target).any())

    @property
    def has_floors(self) -> bool:
        return self.min_accuracy is not None and bool(self.min_accuracy.any())

    def over_floor_sites(self, values: Floats) -> Floats:
        """[E, ...] For each edge, the sum of the [E, ...] values of the edges that it has floors in common with."""
        return pooled(values, self.floor_site)

    def whole_floor_sites(self, flags: Bools) -> Bools:
        """[E, ...] The [E, ...] flags, each also set for the edges that its edge has floors in common with."""
        return self.over_floor_sites(flags.astype(float)) > 0

    @property
    def limits(self) -> tuple[Floats, Floats, Floats, float]:
        """The share that a plan may use of [D] compute, [E] client links, [E] cloud links and the shared link."""

        def limit(own: Floats | None, count: int) -> Floats:
            return np.full(count, self.utilization) if own is None else own

        return (
            limit(self.compute_limit, self.devices),
            limit(self.client_link_limit, self.edges),
            limit(self.cloud_link_limit, self.edges),
            self.utilization if self.shared_link_limit is None else self.shared_link_limit,
        )

    @property
    def access_limit(self) -> Floats:
        """[C] The share that a plan may use of each client's own link."""
        return np.full(self.clients, self.utilization) if self.access_link_limit is None else self.access_link_limit

    @property
    def transfer_bytes(self) -> Floats:
        """[T, 2] What a query puts on a link in each direction: up, and then down."""
        answer = np.zeros(self.tasks) if self.output_bytes is None else self.output_bytes
        return np.column_stack([self.input_bytes, answer])

    @property
    def size_factors(self) -> Floats:
        """[C, T]"""
        return np.ones(self.rates.shape) if self.size_factor is None else self.size_factor

    @property
    def cloud_prices(self) -> Floats:
        """[T]"""
        return np.zeros(self.tasks) if self.cloud_price is None else self.cloud_price

    @property
    def charges(self) -> Floats:
        """[T] The accuracy that a query must gain in the cloud to be worth its price."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.cloud_prices > 0, self.cloud_prices / self.max_price_per_correct_answer, 0.0)

    @property
    def too_dear(self) -> Bools:
        """[T] The tasks that the cloud is not worth its price for, even where they would otherwise be refused."""
        return (self.charges > 0) & (self.charges >= self.cloud_accuracy)

    @property
    def permitted(self) -> Bools:
        """[D, T] `may_send`, or its default."""
        return np.ones((self.devices, self.tasks), bool) if self.may_send is None else self.may_send

    @cached_property
    def curve_table(self) -> CurveTable:
        return CurveTable(self.curves)

    def by_edge(self, values: Floats) -> Floats:
        """[E, T] The sums of [C, T] values over each edge's clients."""
        sums = np.zeros((self.edges, self.tasks))
        np.add.at(sums, self.client_edge, values)
        return sums

    def at_sites(self, sites: Bools) -> "Problem":
        """The problem of the [E] sites alone. They keep the whole shared cloud link."""
        clients, edges = np.flatnonzero(sites[self.client_edge]), np.flatnonzero(sites)
        return self.take(clients, edges, np.arange(self.models), np.arange(self.tasks))

    def take(self, clients: Ints, edges: Ints, models: Ints, tasks: Ints) -> "Problem":
        """The problem with only the listed things, in the listed order. Each client's edge must be among them."""
        devices = np.concatenate([clients, self.clients + edges])
        index = {"C": clients, "E": edges, "D": devices, "M": models, "T": tasks, "R": np.arange(self._kinds)}
        arrays = {
            declared.name: getattr(self, declared.name)[np.ix_(*(index[axis] for axis in axes))]
            for declared in fields(self)
            if (axes := declared.metadata.get("axes")) and not self._omits(declared)
        }
        new_number = np.full(self.edges, -1)
        new_number[edges] = np.arange(len(edges))
        arrays["client_edge"] = new_number[arrays["client_edge"]]
        return replace(self, curves=renumbered(self.curves, models, tasks), **arrays)

    @property
    def _kinds(self) -> int:
        return int(self.model_extended_resources.shape[-1])

    def _omits(self, declared: Field[Any]) -> bool:
        return declared.default is None and getattr(self, declared.name) is None

    def _check_array(self, name: str, axes: str, most: float, nan: bool) -> None:
        lengths = {"C": self.clients, "E": self.edges, "D": self.devices, "M": self.models, "T": self.tasks}
        lengths["R"] = self._kinds
        values, shape = np.asarray(getattr(self, name)), tuple(lengths[axis] for axis in axes)
        if values.shape != shape:
            raise ValueError(f"{name} has the shape {values.shape}, not {shape}")
        if ((values < 0) | (values > np.float64(most))).any() or (not nan and np.isnan(values).any()):
            raise ValueError(f"{name} must be between 0 and {most:g}")
