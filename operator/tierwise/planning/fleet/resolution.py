"""From resources and nodes to a fleet. A validation issue affects only the devices that it concerns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from tierwise.api import DeviceBudget, InferencePlan, ModelLibrary
from tierwise.planning.fleet.accelerators import advertised, model_needs, supply
from tierwise.planning.fleet.contracts import enforce_contracts
from tierwise.planning.fleet.devices import Device, Fleet, Member, Node
from tierwise.planning.fleet.selection import claims, selected_budgets
from tierwise.planning.fleet.sites import Topology
from tierwise.planning.fleet.unassigned import unassigned
from tierwise.planning.fleet.validation import validate


def resolve(
    plan: InferencePlan,
    library: ModelLibrary | None,
    budgets: Sequence[DeviceBudget],
    nodes: Mapping[str, Node] | None,
    taken: Mapping[str, str] = MappingProxyType({}),
) -> Fleet:
    """Match the plan's budgets to nodes.

    With `nodes=None` there is no cluster to ask, and the names in budgets are trusted. `taken` gives, for each node
    that an older plan has, that plan's `namespace/name`. Contracts are judged as if nothing were running.
    """
    budgets = selected_budgets(plan, budgets)
    claimed = claims(budgets, nodes)
    needs = model_needs(plan, library)
    needed = sorted({resource for need in needs.values() for resource in need})
    listed = advertised(nodes.values() if nodes else (), budgets)
    found = {name: Node(name) for name in claimed} if nodes is None else nodes
    absent = tuple(name for name in claimed if name not in found)
    members = {name: (found[name], own[0].spec) for name, own in claimed.items() if name in found and name not in taken}
    topology = Topology(plan.spec.site_label, members)
    reasons = (
        (name, node.unavailable or (claimed[name][1:] and "in two budgets")) for name, (node, _) in members.items()
    )
    held = {name: reason for name, reason in reasons if reason}

    devices: dict[str, Device] = {}
    for name, (node, spec) in members.items():
        if name not in held:
            permitted = topology.permitted_edges(name)
            usable = tuple(edge for edge in permitted if edge not in held)
            devices[name] = Device(
                node=name,
                tier=spec.tier,
                edge=topology.named_edge(name) or next(iter(usable), None),
                budget=spec,
                budget_name=claimed[name][0].metadata.name,
                labels=None if nodes is None else node.labels,
                overrides_of=name
                if spec.tier == "edge"
                else topology.named_edge(name) or next(iter(usable or permitted), None),
                extended_resources=supply(node, spec, needed, listed),
                cpu=node.cpu,
                site=topology.label(name),
                edges=usable,
                lost_edges=tuple(edge for edge in permitted if edge in held),
            )

    issues = validate(plan, library, budgets, claimed, devices, taken, offline=nodes is None)
    devices = {name: d if d.edge is None or d.edges else replace(d, edge=None) for name, d in devices.items()}
    expected = {name: members[name][1].expected_rates for name in [*devices, *held]}
    sites = {name: topology.site(name) for name in members}
    budgeted = {name: (found[name], claimed[name][0]) for name in members}
    warnings = unassigned(plan, topology, budgeted, budgets, issues, offline=nodes is None)
    stated = {
        name: Member(budget.spec, budget.metadata.name, topology.label(name), topology.permitted_edges(name))
        for name, (_, budget) in budgeted.items()
    }
    fleet = Fleet(plan, library, devices, held, absent, issues, expected, needs, sites=sites, warnings=warnings)
    return enforce_contracts(replace(fleet, members=stated))
