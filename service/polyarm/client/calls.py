"""Each route as a description of a request. The sync and async clients carry them out."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Generic, Literal, TypeVar
from urllib.parse import quote

import orjson

from polyarm.client.errors import InvalidRequestError
from polyarm.wire import answers
from polyarm.wire.answers import Page
from polyarm.wire.fields import check_decision_id, check_model_id, new_id

T = TypeVar("T")

Arm = str | Mapping[str, Any]
_BLOCK = 2**18


@dataclass(frozen=True, slots=True)
class Call(Generic[T]):
    """`upload` starts the body afresh for each attempt. A `slow` call has no time limit."""

    method: str
    path: str
    parse: Callable[[bytes], T]
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | None = None
    upload: Callable[[], Iterator[bytes]] | None = None
    slow: bool = False


def select(
    model: str,
    arms: Sequence[Arm] | Mapping[str, Any],
    *,
    context: Mapping[str, Any] | None = None,
    top_k: int = 1,
    decision_id: str | None = None,
) -> Call[answers.Selection]:
    """Choose among `arms`: ids, `{"id", "features"}` objects, or a mapping of id to features."""
    if isinstance(arms, Mapping):
        arms = [{"id": arm, "features": features} for arm, features in arms.items()]
    body = _json(
        model=model,
        arms=arms,
        context=context or {},
        top_k=top_k,
        decision_id=new_id() if decision_id is None else decision_id,
    )
    return Call("POST", "/select", answers.Selection.model_validate_json, body=body)


def reward(model: str, decision_id: str, reward: float) -> Call[answers.Receipt]:
    """Report what a decision earned. True and False count as 1 and 0."""
    value = reward if isinstance(reward, str) else reward + 0
    body = _json(model=model, decision_id=decision_id, reward=value)
    return Call("POST", "/reward", answers.Receipt.model_validate_json, body=body)


def create_model(model: str, **settings: Any) -> Call[answers.Model]:
    """Create a model, or confirm that it exists with these settings."""
    return Call("PUT", _path(model), answers.Model.model_validate_json, body=_json(**settings))


def get_model(model: str) -> Call[answers.Model]:
    """A model's settings, counts, mode and warnings."""
    return Call("GET", _path(model), answers.Model.model_validate_json)


def list_models(*, limit: int = 100, cursor: str | None = None) -> Call[Page[answers.Model]]:
    """One page of the models."""
    query = {"limit": limit, "cursor": cursor}
    return Call("GET", "/models", Page[answers.Model].model_validate_json, query)


def delete_model(model: str) -> Call[None]:
    """Delete a model and all that it stored."""
    return Call("DELETE", _path(model), lambda _: None, slow=True)


def rebuild(model: str, *, partial: bool = False, **changes: Any) -> Call[answers.Model]:
    """Change settings, relearning from the log if they call for it."""
    path, parse = _path(model, "rebuild"), answers.Model.model_validate_json
    return Call("POST", path, parse, {"partial": partial}, _json(**changes), slow=True)


def list_weights(
    model: str, *, limit: int = 1000, cursor: str | None = None
) -> Call[Page[answers.Weight]]:
    """One page of the weights, with their intervals."""
    query = {"limit": limit, "cursor": cursor}
    return Call("GET", _path(model, "weights"), Page[answers.Weight].model_validate_json, query)


def get_constraints(model: str) -> Call[answers.Constraints]:
    """The set of an sme_ofu model."""
    return Call("GET", _path(model, "constraints"), answers.Constraints.model_validate_json)


def get_projection(
    model: str, x: str | None = None, y: str | None = None
) -> Call[answers.Projection]:
    """The membership set, projected onto two weights."""
    parse = answers.Projection.model_validate_json
    return Call("GET", _path(model, "projection"), parse, {"x": x, "y": y})


def get_progress(model: str) -> Call[answers.Progress]:
    """Mean reward and uncertainty over time, and each arm's recent share."""
    return Call("GET", _path(model, "progress"), answers.Progress.model_validate_json)


def list_decisions(
    model: str,
    *,
    limit: int = 100,
    cursor: str | None = None,
    order: Literal["oldest", "newest"] = "oldest",
) -> Call[Page[answers.Decision]]:
    """One page of the log."""
    query = {"limit": limit, "cursor": cursor, "order": order}
    return Call("GET", _path(model, "decisions"), Page[answers.Decision].model_validate_json, query)


def get_decision(model: str, decision_id: str) -> Call[answers.Decision]:
    """One decision, with its reward if it has one."""
    path = _path(model, "decisions", _segment(check_decision_id, decision_id))
    return Call("GET", path, answers.Decision.model_validate_json)


def import_decisions(
    model: str,
    file: str | os.PathLike[str] | IO[bytes] | bytes,
    *,
    on_progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Call[answers.ImportResult]:
    """Import a CSV or JSON Lines file: a path, a seekable binary file, or the bytes.

    `options` are the route's, such as `arm="item_id"` or `drop=["note"]`. `on_progress` is given
    the number of bytes sent so far.
    """

    def blocks(source: IO[bytes]) -> Iterator[bytes]:
        source.seek(0)
        while block := source.read(_BLOCK):
            yield block
            if on_progress:
                on_progress(source.tell())

    def upload() -> Iterator[bytes]:
        if isinstance(file, bytes):
            yield file
        elif isinstance(file, str | os.PathLike):
            with Path(file).open("rb") as source:
                yield from blocks(source)
        else:
            yield from blocks(file)

    parse = answers.ImportResult.model_validate_json
    return Call("POST", _path(model, "import"), parse, options, upload=upload, slow=True)


def export_decisions(model: str, format: Literal["jsonl", "csv"]) -> Call[bytes]:
    return Call("GET", _path(model, "export"), bytes, {"format": format}, slow=True)


def evaluate(
    model: str,
    *,
    candidates: Sequence[Mapping[str, Any]] = (),
    arms: Sequence[str] | None = None,
) -> Call[answers.Evaluation]:
    """Estimate what uniform choice, each fixed arm and other settings would have earned."""
    body, parse = _json(candidates=candidates, arms=arms), answers.Evaluation.model_validate_json
    return Call("POST", _path(model, "evaluate"), parse, body=body, slow=True)


def health() -> Call[answers.Health]:
    """Whether the server is alive."""
    return Call("GET", "/healthz", answers.Health.model_validate_json)


def ready() -> Call[answers.Health]:
    """Whether its database is reachable and migrated."""
    return Call("GET", "/readyz", answers.Health.model_validate_json)


def metrics() -> Call[str]:
    """The server's metrics, in Prometheus's text format."""
    return Call("GET", "/metrics", bytes.decode)


def _path(model: str, *rest: str) -> str:
    return "/".join(["/models", _segment(check_model_id, model), *rest])


def _segment(check: Callable[[str], str], value: str) -> str:
    """Checked here, because a bad id could turn the URL into another route's."""
    try:
        return quote(check(value), safe="")
    except ValueError as error:
        raise InvalidRequestError(f"{value!r}: {error}.", code="invalid") from None


def _json(**fields: Any) -> bytes:
    """orjson writes NaN as null. It has to go through, so that the server refuses it by name."""
    with suppress(TypeError):
        if b"null" not in (body := orjson.dumps(fields, _plain)):
            return body
    try:
        return json.dumps(fields, default=_plain, separators=(",", ":")).encode()
    except TypeError as error:
        raise InvalidRequestError(
            f"This cannot be sent as JSON: {error}.", code="invalid"
        ) from None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a value of type {type(value).__name__}")
