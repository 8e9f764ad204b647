"""urllib, set up with care over where requests and credentials go."""

import http.client
import ssl
import urllib.request
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from tierwise_server.fetch.errors import FetchError
from tierwise_server.fetch.transport import metadata_services
from tierwise_server.fetch.transport.remote import Remote


def build(remote: Remote) -> urllib.request.OpenerDirector:
    # Some download sites set a cookie in one redirect and want it back in the next.
    cookies = urllib.request.HTTPCookieProcessor()
    return urllib.request.build_opener(_Connections(remote), _Redirects(remote), cookies)


def same_origin(url: str, other: str) -> bool:
    return urlsplit(url)[:2] == urlsplit(other)[:2]


class _Response(http.client.HTTPResponse):
    def begin(self) -> None:
        """Skip interim answers, such as a CDN's 103 Early Hints, which http.client takes for the final one."""
        super().begin()
        while self.status in range(102, 200):
            self.headers = None  # type: ignore[assignment]
            super().begin()


class _Http(http.client.HTTPConnection):
    response_class = _Response


class _Https(http.client.HTTPSConnection):
    response_class = _Response


class _Connections(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """Opens each request, the first and those that redirects lead to."""

    def __init__(self, remote: Remote) -> None:
        urllib.request.HTTPHandler.__init__(self)
        self._remote = remote

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        metadata_services.refuse(request.full_url, self._remote)
        if self._remote.authorization and same_origin(request.full_url, self._remote.url):
            request.add_unredirected_header("Authorization", self._remote.authorization)
        return super().http_request(request)

    def http_response(self, request: urllib.request.Request, response: Any) -> Any:
        if self._remote.observe:
            self._remote.observe(response.headers)
        return response

    https_request, https_response = http_request, http_response

    def http_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_Http, req)

    def https_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_Https, req, context=_trust(self._remote.ca_certificates))


class _Redirects(urllib.request.HTTPRedirectHandler):
    def __init__(self, remote: Remote) -> None:
        self._remote = remote

    def redirect_request(
        self, req: urllib.request.Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> urllib.request.Request | None:
        before, after = urlsplit(req.full_url).scheme, urlsplit(newurl).scheme
        fp.close()  # Or urllib would read the redirect's body into memory, however long it is.
        if after not in ("https", before):
            raise FetchError(f"{self._remote} redirects from {before} to {after}, which is refused")
        if not (self._remote.leaves_origin or same_origin(newurl, self._remote.url)):
            return None
        return super().redirect_request(req, fp, code, msg, headers, newurl)


@cache
def _trust(ca_certificates: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if ca_certificates:
        try:
            context.load_verify_locations(cadata=ca_certificates)
        except (ssl.SSLError, TypeError):
            raise FetchError("TIERWISE_CA_CERTIFICATES must hold certificates in PEM form") from None
    return context
