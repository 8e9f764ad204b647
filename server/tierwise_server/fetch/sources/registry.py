"""Addresses in one repository of an OCI registry, and signing in to it."""

import re
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlencode, urlsplit

from tierwise_server.fetch.errors import FetchError
from tierwise_server.fetch.sources.registry_logins import DOCKER_HUB, logins
from tierwise_server.fetch.sources.settings import Settings
from tierwise_server.fetch.transport import web
from tierwise_server.fetch.transport.remote import Remote


class Registry:
    def __init__(self, host: str, repository: str, settings: Settings) -> None:
        self._host = DOCKER_HUB[0] if host in DOCKER_HUB else host
        self._repository = f"library/{repository}" if host in DOCKER_HUB and "/" not in repository else repository
        self._scheme = "http" if (settings.get("OCI_PLAIN_HTTP") or "").lower() in ("true", "1") else "https"
        self._logins = iter(logins(self._host, self._repository, settings))
        self._login = next(self._logins, None)
        self._authorization = settings.header("TIERWISE_AUTHORIZATION")
        self._ca_certificates = settings.ca_certificates

    def remote(self, label: str, route: str, sha256: str | None = None) -> Remote:
        url = f"{self._scheme}://{self._host}/v2/{self._repository}/{route}"
        return Remote(label, url, self._authorization, self._ca_certificates, sha256, self._authenticate)

    def fall_back_to_http(self) -> bool:
        """As with Docker, only a registry on this machine may do without TLS unasked."""
        host = urlsplit(f"//{self._host}").hostname or ""
        with suppress(ValueError):
            if host == "localhost" or ip_address(host).is_loopback:
                self._scheme = "http"
        return self._scheme == "http"

    def try_next_login(self) -> bool:
        """Whether another login matches. As with the kubelet, a Secret may hold an old and a new one."""
        if login := next(self._logins, None):
            self._login, self._authorization = login, None
        return bool(login)

    def _authenticate(self, challenge: str) -> str | None:
        """Called again whenever a token has expired, which a long download outlasts."""
        scheme, _, rest = challenge.partition(" ")
        if scheme.lower() != "bearer":
            self._authorization = self._login
            return self._login
        fields = {
            name.lower(): quoted or bare for name, quoted, bare in re.findall(r'(\w+)=(?:"([^"]*)"|([^,]*))', rest)
        }
        realm = fields.get("realm", "")
        if not realm.startswith(("https://", f"{self._scheme}://")):
            raise FetchError(f"{self._host} asks for a sign-in at an address without TLS, which is refused")
        query = urlencode({"service": fields.get("service", ""), "scope": f"repository:{self._repository}:pull"})
        url = f"{realm}{'&' if '?' in realm else '?'}{query}"
        token = web.get_token(Remote(f"the sign-in to {self._host}", url, self._login, self._ca_certificates))
        self._authorization = f"Bearer {token}"
        return self._authorization
