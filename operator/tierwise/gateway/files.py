"""The files of a gateway's ConfigMap, and the command line that reads them."""

import orjson

from tierwise.api.meta import Tier
from tierwise.gateway.access.files import access_files
from tierwise.gateway.config import GatewayConfig
from tierwise.gateway.envoy.clusters import backend_clusters, own_clusters, private_authority
from tierwise.gateway.envoy.filters import memory
from tierwise.gateway.envoy.listeners import ipv6_listeners, static_listeners
from tierwise.gateway.envoy.routes.table import route_table
from tierwise.gateway.envoy.scripts import script_files
from tierwise.gateway.envoy.settings import lua_settings
from tierwise.gateway.envoy.stats import stats_config
from tierwise.gateway.envoy.xds import Json, extension, watched_file
from tierwise.gateway.layout import (
    AUTHORITY_FILE,
    BOOTSTRAP_FILE,
    CLUSTERS_FILE,
    IPV6_LISTENERS_FILE,
    POD,
    ROUTES_FILE,
    Layout,
)
from tierwise.gateway.metrics import POD_LABEL
from tierwise.gateway.rules import permitted


def render(config: GatewayConfig, layout: Layout = POD) -> dict[str, str]:
    """File names and their text. Envoy reads the bootstrap, the listeners and their scripts only when it starts."""
    config = permitted(config)
    return {
        **script_files(lua_settings(config.node, layout)),
        BOOTSTRAP_FILE: bootstrap(config.namespace, config.plan, config.node, config.tier, layout),
        IPV6_LISTENERS_FILE: _resources(ipv6_listeners(config.tier, layout)),
        AUTHORITY_FILE: _resources([private_authority(layout)]),
        **access_files(config.access, layout),
        CLUSTERS_FILE: _resources(backend_clusters(config, layout)),
        ROUTES_FILE: _resources([route_table(config)]),
    }


def bootstrap(namespace: str, plan: str, node: str, tier: Tier, layout: Layout = POD) -> str:
    document = {
        "node": {"id": node, "cluster": plan},
        # Reached only through the status listener, and good for nothing else even then.
        "admin": {
            "address": {"pipe": {"path": layout.admin_socket, "mode": 0o600}},
            "allow_paths": [{"exact": "/stats/prometheus"}],
        },
        "bootstrap_extensions": [
            extension("envoy.bootstrap.internal_listener", "bootstrap.internal_listener.v3.InternalListener")
        ],
        "static_resources": {"listeners": static_listeners(tier, layout), "clusters": own_clusters(layout)},
        "dynamic_resources": {
            "cds_config": watched_file(layout, CLUSTERS_FILE),
            "lds_config": {"path_config_source": {"path": f"{layout.config_dir}/{IPV6_LISTENERS_FILE}"}},
        },
        "stats_config": stats_config(namespace, plan, node, tier),
        "overload_manager": memory.overload_manager(layout),
        # The default refuses the route of a task with a long name, and a long list of JWT subjects.
        "layered_runtime": {"layers": [{"name": "own", "static_layer": {"re2.max_program_size.error_level": 2**17}}]},
    }
    return orjson.dumps(document).decode()


def envoy_arguments(layout: Layout = POD) -> list[str]:
    # Merged into the bootstrap, which all of a device's pods share. `--stats-tag` allows no underscore in a name.
    pod_label = {"stats_config": {"stats_tags": [{"tag_name": POD_LABEL, "fixed_value": layout.pod}]}}
    return [
        *("--config-path", f"{layout.config_dir}/{BOOTSTRAP_FILE}"),
        # By default Envoy starts a thread for each of the node's cores, and shares memory for hot restarts.
        *("--concurrency", str(memory.WORKERS), "--disable-hot-restart"),
        *("--log-level", "warning", "--file-flush-interval-msec", "1000"),
        *("--config-yaml", orjson.dumps(pod_label).decode()),
    ]


def _resources(resources: list[Json]) -> str:
    return orjson.dumps({"resources": resources}).decode()
