"""How a request fails. Both kinds are a ``service.errors.Problem``."""

from service.errors import Problem, Unavailable


class Refused(Problem):
    """The API answered with an error. ``status`` is the HTTP status, and the message is the API's own."""

    def __init__(self, detail: str, status: int = 422) -> None:
        super().__init__(detail)
        self.status = status


class Unreachable(Unavailable):
    """No answer came, or it was not histream's. A change that was asked for may or may not have been made."""
