"""Why a request is refused. The API turns each into one HTTP status."""

from collections.abc import Sequence


class Refusal(Exception):
    """`code` is stable and meant for programs. The message names the cause and the remedy."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code, self.detail = code, detail


class Invalid(Refusal):
    """`errors` holds (JSON pointer, cause) pairs."""

    def __init__(self, detail: str, pointer: str = "", errors: Sequence[tuple[str, str]] = ()):
        super().__init__("invalid", f"{pointer}: {detail}" if pointer else detail)
        self.errors = list(errors) or [(pointer, detail)]


class Malformed(Refusal):
    pass


class Unauthorized(Refusal):
    pass


class Forbidden(Refusal):
    pass


class NotFound(Refusal):
    pass


class Conflict(Refusal):
    pass


class TooLarge(Refusal):
    pass


class WrongMediaType(Refusal):
    pass


class Unavailable(Refusal):
    """The same request may succeed shortly."""


class Busy(Unavailable):
    def __init__(self, name: str) -> None:
        super().__init__("busy", f"The model {name!r} is busy. Send the request again.")


class SetupError(Exception):
    """The server cannot start as configured. The message names the remedy."""


def no_such_model(name: str) -> NotFound:
    return NotFound(
        "model_not_found", f"There is no model {name!r}. Create it with PUT /models/{name}."
    )


def no_such_decision(model: str, decision_id: str) -> NotFound:
    return NotFound(
        "decision_not_found",
        f"The model {model!r} has no decision {decision_id!r}. "
        "Use the decision_id that /select returned.",
    )
