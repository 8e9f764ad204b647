"""For how long a server asks to be left alone."""

import re
import time
from email.message import Message
from email.utils import mktime_tz, parsedate_tz

_NUMBER = r"[0-9]{1,13}(?:\.[0-9]+)?"
_PREFIXES = ("RateLimit", "X-RateLimit", "X-Rate-Limit")
_EPOCH_SECONDS, _EPOCH_MILLISECONDS = 10**9, 10**12  # Numbers from these on are points in time, and no durations.


def seconds_to_wait(status: int, headers: Message) -> float:
    """0 if the server does not say."""
    if asked := _seconds(headers.get("Retry-After", ""), headers):
        return asked
    quotas = [(remaining, wait) for remaining, reset in _quotas(headers) if (wait := _seconds(reset, headers))]
    # Servers describe their quotas in every answer, so a quota is the cause only if it is used up, or with a 429.
    if used_up := [wait for remaining, wait in quotas if remaining == "0"]:
        return max(used_up)
    return min((wait for _, wait in quotas), default=0) if status == 429 else 0


def _quotas(headers: Message) -> list[tuple[str, str]]:
    """What remains of each quota and when it is reset, as they are written."""
    field = ",".join(headers.get_all("RateLimit", []))
    return [
        # The IETF's draft, which Hugging Face follows: "api";r=0;t=55, "daily";r=900;t=3600
        *((_parameter("r", item), _parameter("t", item)) for item in field.split(",")),
        # An earlier draft: limit=100, remaining=0, reset=55
        (_parameter("remaining", field), _parameter("reset", field)),
        # The first drafts, GitHub and most API gateways have a header for each.
        *((headers.get(f"{name}-Remaining", "").strip(), headers.get(f"{name}-Reset", "")) for name in _PREFIXES),
    ]


def _parameter(name: str, text: str) -> str:
    match = re.search(rf"(?:^|[;,\s]){name}=({_NUMBER})", text)
    return match[1] if match else ""


def _seconds(value: str, headers: Message) -> float:
    """A point in time is compared with the server's own date, since a device's clock may be far off."""
    if re.fullmatch(_NUMBER, value := value.strip()):
        if (number := float(value)) < _EPOCH_SECONDS:
            return number
        then = number / 1000 if number >= _EPOCH_MILLISECONDS else number
    else:
        then = _timestamp(value)
    return max(0, then - (_timestamp(headers.get("Date", "")) or time.time()))


def _timestamp(date: str) -> float:
    try:
        return mktime_tz(parts) if (parts := parsedate_tz(date)) else 0
    except (ValueError, OverflowError):
        return 0
