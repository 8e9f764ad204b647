"""Why a model did not arrive. No message holds a credential or a URL's query."""


class FetchError(Exception):
    """Trying again at once would not help."""


class Interrupted(FetchError):
    """The source did not answer, is overloaded, or stopped half way."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after  # the seconds for which the source asked to be left alone


class Refused(FetchError):
    """The source did not take the request."""


class Unavailable(Refused):
    """The source itself says that the file is not to be had, so a cached copy must not stand in for it."""


class NotFound(Unavailable):
    """There is no such file. There may be a folder of that name."""


class Empty(FetchError):
    """The file has no bytes, which is also how some stores answer for a folder."""


class Placeholder(FetchError):
    """Something else came in the file's place, such as the page that a web server shows for every unknown path."""


class Damaged(FetchError):
    """An archive cannot be read to its end."""


class NoRoom(Exception):
    """The cache cannot hold this model."""
