"""The address of one remote file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from email.message import Message


@dataclass(frozen=True)
class Remote:
    label: str  # safe to show
    url: str = field(repr=False)
    authorization: str | None = field(default=None, repr=False)
    ca_certificates: str | None = field(default=None, repr=False)
    sha256: str | None = None  # where the store addresses files by their content
    # Turns the WWW-Authenticate header of a 401 into an Authorization header for a second try.
    authenticate: Callable[[str], str | None] | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict)
    form: bytes | None = field(default=None, repr=False)  # makes the request a POST, for a sign-in
    # Is shown the headers of every answer, also those of redirects and refusals.
    observe: Callable[[Message], None] | None = field(default=None, repr=False)
    leaves_origin: bool = True  # whether a redirect to another host or port is followed

    def __str__(self) -> str:
        return self.label
