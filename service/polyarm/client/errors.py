"""Everything that the client raises."""

from typing import Any

import httpx

from polyarm.wire.answers import Fault, Problem


class PolyarmError(Exception):
    """The base of all the client's errors."""

    results: list[Any] | None = None
    """If it ended a batch: each request's result, with this error for those that have none."""


class TransportError(PolyarmError):
    """No answer came, retries included. The request may or may not have been carried out."""


class ApiError(PolyarmError):
    """The server refused. `code` is stable; `detail` names the cause and the remedy."""

    def __init__(
        self,
        detail: str,
        status: int = 0,
        code: str = "",
        errors: list[Fault] | None = None,
        request_id: str | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail, self.status, self.code = detail, status, code
        self.errors, self.request_id = errors or [], request_id


class InvalidRequestError(ApiError):
    """400, 413, 415 or 422, or a value that JSON cannot carry. `errors` points to the fields."""


class AuthError(ApiError):
    """401 or 403."""


class NotFoundError(ApiError):
    """404."""


class ConflictError(ApiError):
    """409."""


class UnavailableError(ApiError):
    """429, 502, 503 or 504, retries included. It is safe to send the request again."""


RETRIED = frozenset({429, 502, 503, 504})
_BY_STATUS: dict[int, type[ApiError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidRequestError),
    **dict.fromkeys((401, 403), AuthError),
    **dict.fromkeys(RETRIED, UnavailableError),
    404: NotFoundError,
    409: ConflictError,
}


def refusal(response: httpx.Response) -> ApiError:
    status = response.status_code
    try:
        return from_problem(Problem.model_validate_json(response.content), status)
    except ValueError:
        kind = _BY_STATUS.get(status, ApiError)
        return kind(f"The answer was HTTP {status}, and not polyarm's. Check the URL.", status)


def from_problem(problem: Problem, status: int | None = None) -> ApiError:
    status = status or problem.status
    kind = _BY_STATUS.get(status, ApiError)
    return kind(problem.detail, status, problem.code, problem.errors, problem.request_id)
