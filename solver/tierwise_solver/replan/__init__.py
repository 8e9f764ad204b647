"""Plan while a plan is running. Every rule of the solver that damps change is here.

`replanning` applies them in this order:

    running_models  Loading a model has a cost, except on a device that has to change. Idle models stay loaded.
    change_cap      Only so many devices change models at once: those that gain most, and those that a floor needs.
    shedding        A change that clearly reduces shedding overrides both the cost and the cap.
    sticky_routes   A query changes its route only if that gains enough.
    sticky_shares   Rounding alone changes no share, and a task that falls idle keeps its route.

The algorithms see only the result: `SwitchingCosts` in the network, and a `ProximalTerm` in the routing LP.
"""
