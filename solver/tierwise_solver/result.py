"""What the solver answers."""

from dataclasses import dataclass, field
from enum import IntFlag, auto

import numpy as np

from tierwise_solver.arrays import Floats, Ints
from tierwise_solver.evaluation import Evaluation
from tierwise_solver.model.options import Algorithm
from tierwise_solver.model.plan import Plan


@dataclass(frozen=True, kw_only=True, eq=False)
class BudgetPrices:
    """Each budget's dual price times its size: with the same models, 10% more gains at most a tenth of this."""

    compute: Floats  # [D]
    client_link: Floats  # [E]
    cloud_link: Floats  # [E]
    shared_cloud_link: float
    access_link: Floats = field(default_factory=lambda: np.zeros(0))  # [C]
    spend: float = 0.0  # of `max_spend`


class ShedCause(IntFlag):
    """Why a query is refused: what stops the client from serving it, and what stops the way up.

    The way up is stopped by CLIENT_LINK, or else by a cause at the edge together with one for the cloud.
    """

    CLIENT_NO_MODEL = auto()  # no model for the task is allowed there
    CLIENT_MEMORY = auto()  # one is allowed, but is not loaded for lack of memory
    CLIENT_COMPUTE = auto()
    CLIENT_LINK = auto()  # the site's, or the client's own
    EDGE_NO_MODEL = auto()
    EDGE_MEMORY = auto()
    EDGE_COMPUTE = auto()  # batch set-up and the headroom for latency targets included
    NO_CLOUD = auto()  # the cloud does not serve the task
    CLOUD_LINK = auto()
    SHARED_CLOUD_LINK = auto()
    CLIENT_EXTENDED_RESOURCE = auto()  # one is allowed, but needs more than is free; `missing_resources` says of what
    EDGE_EXTENDED_RESOURCE = auto()
    CLIENT_LATENCY = auto()  # models for the task are allowed there, but none could answer within its target
    EDGE_LATENCY = auto()
    CLOUD_LATENCY = auto()
    CLIENT_MAY_NOT_SEND = auto()  # `may_send` stops the way up at the client
    EDGE_MAY_NOT_SEND = auto()  # `may_send` keeps the task from the cloud
    CLOUD_SPEND = auto()  # `max_spend` is used up
    CLOUD_PRICE = auto()  # an answer from the cloud costs more than `max_price_per_correct_answer`


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    plan: Plan
    evaluation: Evaluation  # the objective, without the cost of loading models
    bound: float  # proven: no plan has a higher objective
    algorithm: Algorithm  # the one that ran
    timed_out: bool  # the time limit cut the search short
    prices: BudgetPrices
    shed_causes: Ints  # [C, T] ShedCause flags; 0 where no query is refused
