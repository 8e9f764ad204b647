"""Which logins to try at a registry. The entries of an image pull Secret are matched as the kubelet matches them."""

import json
import re
from base64 import b64encode
from fnmatch import fnmatchcase
from typing import Any

from tierwise_server.fetch.errors import FetchError
from tierwise_server.fetch.sources.settings import Settings

DOCKER_HUB = ("registry-1.docker.io", "docker.io", "index.docker.io")
# An entry's key may have a scheme, and the API's version before its path.
_KEY = re.compile(r"(?:https?://)?(?P<host>[^/]*)(?:/v[12](?=/|$))?/?(?P<path>.*)", re.DOTALL)


def logins(host: str, repository: str, settings: Settings) -> list[str]:
    """Basic headers, the most specific first."""
    user, password = settings.get("OCI_USERNAME"), settings.get("OCI_PASSWORD")
    if bool(user) != bool(password):
        raise FetchError("set both OCI_USERNAME and OCI_PASSWORD, or neither for a public repository")
    if user and password:
        return [_basic(user, password)]
    key = ".dockerconfigjson" if settings.get(".dockerconfigjson") else ".dockercfg"
    try:
        config = json.loads(settings.get(key) or "{}")
        return _matching(config["auths"] if key == ".dockerconfigjson" else config, host, repository)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise FetchError(f"{key} must be as `kubectl create secret docker-registry` writes it") from None


def _matching(entries: Any, host: str, repository: str) -> list[str]:
    found = []
    for address, entry in entries.items():
        key = _KEY.fullmatch(address)
        assert key  # Every part of the pattern is optional.
        pattern = DOCKER_HUB[0] if key["host"] in DOCKER_HUB else key["host"]
        if _host_matches(host, pattern) and repository.startswith(key["path"]) and (login := _login(entry)):
            found.append((pattern, key["path"], login))
    # In reverse order, a name comes before a wildcard, and a path before its own beginning.
    return list(dict.fromkeys(login for _, _, login in sorted(found, reverse=True)))


def _host_matches(host: str, pattern: str) -> bool:
    """A wildcard stands for one part of a name, and never for the port."""
    if host.startswith("["):  # The brackets of an IPv6 address are no pattern.
        return host == pattern
    (name, _, port), (pattern_name, _, pattern_port) = host.lower().partition(":"), pattern.lower().partition(":")
    parts, patterns = name.split("."), pattern_name.split(".")
    return port == pattern_port and len(parts) == len(patterns) and all(map(fnmatchcase, parts, patterns))


def _login(entry: Any) -> str | None:
    if entry.get("auth"):
        return f"Basic {''.join(entry['auth'].split())}"
    # Docker leaves an entry empty when a credential helper has the login.
    return _basic(entry["username"], entry["password"]) if entry.get("username") else None


def _basic(user: str, password: str) -> str:
    return f"Basic {b64encode(f'{user}:{password}'.encode()).decode()}"
