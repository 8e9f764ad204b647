"""What can go wrong with a model and with a request."""


class ModelError(Exception):
    """The model cannot be served as asked. The server does not start, or stops."""


class FilesNeeded(ModelError):
    """A setting is missing that the model's own files may tell. So only a server, which has them, can be sure."""


class RequestError(Exception):
    """One caller's request is refused. Nobody else is affected."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


def one_line(error: BaseException) -> str:
    """A library's message, cut down to what suits an answer or a pod's status."""
    return " ".join(str(error).split())[:500]
