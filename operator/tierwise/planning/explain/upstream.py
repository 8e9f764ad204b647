"""Words for a client's way up: the link that limits it, the rule that closes it, and the edges that it has lost."""

from collections import defaultdict
from collections.abc import Iterable

from tierwise.api import Task
from tierwise.api.measurement import THE_CLOUD
from tierwise.planning.fleet.devices import Device, Fleet
from tierwise.planning.phrases import some
from tierwise.planning.rules.permissions import Permissions


def own_link(fleet: Fleet, client: Device) -> str:
    """`uplink` or `cloud link`. A client that calls the cloud crosses both, and the thinner one limits it."""
    uplink, cloud_link = client.budget.uplink_bytes_per_second, client.budget.cloud_bytes_per_second or 0
    return "cloud link" if fleet.sends_to_cloud(client) and (uplink is None or cloud_link <= uplink) else "uplink"


def limiting_links(fleet: Fleet, client: Device) -> str:
    """What must grow for the client to send more. Of two links that are as thin, one alone would gain nothing."""
    budget = client.budget
    both = fleet.sends_to_cloud(client) and budget.uplink_bytes_per_second == budget.cloud_bytes_per_second
    return "uplink and cloud link" if both else own_link(fleet, client)


def cloud_link_would_help(fleet: Fleet, client: Device, task: Task) -> bool:
    """Whether `cloudBytesPerSecond` is all that the client lacks to call the cloud. A link of 0 is meant to be none."""
    budget = client.budget
    return cloud_answers(fleet, task) and budget.cloud_bytes_per_second is None and budget.uplink_bytes_per_second != 0


def cloud_answers(fleet: Fleet, task: Task) -> bool:
    """Whether the cloud answers the task, and no rule keeps all of its queries from there."""
    has_cloud = fleet.plan.spec.cloud is not None and task.cloud_accuracy is not None
    return has_cloud and not Permissions(fleet).no_cloud_anywhere(task)


def closing_rule(fleet: Fleet, device: Device, task: Task) -> str | None:
    """The rule that keeps the device from sending the task's queries to its planned upstream, or to any."""
    permissions = Permissions(fleet)
    if device.edge is not None:
        return permissions.not_this_edge(device.node, task, device.edge)
    if device.tier == "client" and (rule := permissions.no_edge(device.node, task)):
        return rule
    return permissions.no_cloud(device.node, task) if fleet.sends_to_cloud(device) else None


def cloud_link_is_down(device: Device) -> bool:
    """Whether a measurement has left the device's link to the cloud without any capacity."""
    link = device.corrections.uplinks.get(THE_CLOUD)
    return link is not None and link.bytes_per_second == 0


def lost_edges(fleet: Fleet, clients: Iterable[Device], task: Task) -> str:
    """Such as `pier is NotReady, and the link to dock is down`. Empty if these clients have lost no edge that
    the rules let the task use."""
    by_reason: dict[str | None, list[str]] = defaultdict(list)
    lost = ((client.node, edge) for client in clients for edge in client.lost_edges)
    for edge in dict.fromkeys(edge for node, edge in lost if not Permissions(fleet).not_this_edge(node, task, edge)):
        by_reason[fleet.held.get(edge)].append(edge)
    return ", and ".join(
        f"{some(edges)} {'is' if len(edges) == 1 else 'are'} {reason}"
        if reason
        else f"the link to {some(edges)} is down"
        for reason, edges in by_reason.items()
    )
