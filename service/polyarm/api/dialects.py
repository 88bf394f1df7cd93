"""Errors in the forms that other services' SDKs read."""

from typing import Any

from polyarm.api.access import OFREP, PERSONALIZER

Translated = tuple[int, dict[str, Any]]


def translated(path: str, problem: dict[str, Any]) -> Translated | None:
    """The status and the body, if the path is one of theirs."""
    status = 400 if problem["status"] == 422 else problem["status"]
    if PERSONALIZER.match(path):
        code = _personalizer_code(status, path)
        return status, {"error": {"code": code, "message": problem["detail"]}}
    if path.startswith(OFREP):
        body = {"errorCode": _ofrep_code(problem), "errorDetails": problem["detail"]}
        key = path.partition("/flags/")[2]
        return status, {"key": key, **body} if key else body
    return None


def _ofrep_code(problem: dict[str, Any]) -> str:
    if problem["code"] in ("malformed_json", "not_utf8", "empty_body"):
        return "PARSE_ERROR"
    return {404: "FLAG_NOT_FOUND", 422: "INVALID_CONTEXT"}.get(problem["status"], "GENERAL")


def _personalizer_code(status: int, path: str) -> str:
    if status == 400:
        by_route = {"rank": "InvalidRankRequest", "reward": "InvalidRewardRequest"}
        by_route["activate"] = "InvalidEventIdToActivate"
        return by_route.get(path.split("/")[-1], "BadRequest")
    return {
        401: "InvalidApiAccess",
        403: "InvalidApiAccess",
        404: "ResourceNotFound",
        413: "PayloadSizeExceeded",
    }.get(status, "BadRequest" if status < 500 else "InternalServerError")
