"""Each route as a description of a request. The sync and async clients carry them out."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import IO, Any, Generic, Literal, TypeVar
from urllib.parse import quote

from polyarm.client.errors import InvalidRequestError
from polyarm.client.values import as_json, frame_lines, invalid, is_frame, named, offered
from polyarm.wire import answers
from polyarm.wire.answers import Page
from polyarm.wire.fields import FALLBACK, check_decision_id, check_model_id, new_id
from polyarm.wire.results import Results

T = TypeVar("T")

Arm = str | int | Mapping[str, Any]
Name = tuple[str, str, str]
"""The model, "id" or "unit", and which."""

_BLOCK = 2**18
_NOT_LEARNED = answers.Receipt(status="late", cuts=0, contradiction=False)


@dataclass(frozen=True, slots=True)
class Call(Generic[T]):
    """`upload` starts the body afresh for each attempt. A `slow` call has no time limit.

    A select or a reward `names` its decision, by id, by unit or both. A select may have a
    `fallback` to answer with, and a reward has the answer to give `if_fallen_back`.
    """

    method: str
    path: str
    parse: Callable[[bytes], T]
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | None = None
    upload: Callable[[], Iterator[bytes]] | None = None
    slow: bool = False
    deadline: float | None = None
    names: tuple[Name, ...] = ()
    fallback: Callable[[], T] | None = None
    if_fallen_back: T | None = None

    @property
    def is_fallback(self) -> bool:
        return any(kind == "id" and name.startswith(FALLBACK) for _, kind, name in self.names)


def select(
    model: str,
    arms: Iterable[Arm] | Mapping[Any, Any] | None = None,
    *,
    context: Mapping[str, Any] | None = None,
    top_k: int = 1,
    decision_id: str | int | None = None,
    deadline: float | None = None,
    fallback: str | int | Sequence[str | int] | None = None,
    unit: str | int | None = None,
    slots: Sequence[str] | None = None,
) -> Call[answers.Selection]:
    """Choose among `arms`: ids, `{"id", "features"}` objects, or a mapping of id to features.

    With none, the model's own are offered. A `unit` keeps its decision for the reward window.
    `slots` are filled in order, each with another arm.

    `deadline` is the most seconds to take, retries included. If polyarm has not answered by then,
    or cannot, the arm `fallback` is chosen. The decision says so, and a reward for it does nothing.
    With slots, it is a list of one arm for each.
    """
    if deadline is not None and not 0 < deadline < math.inf:
        raise invalid("deadline", "must be a number of seconds above 0")
    decision_id = new_id() if decision_id is None else decision_id
    optional = {"arms": offered(arms), "unit": unit, "slots": slots}
    body = as_json(
        model=model,
        context=named(context) or {},
        top_k=top_k,
        decision_id=decision_id,
        **{name: value for name, value in optional.items() if value is not None},
    )
    instead = [*map(str, fallback)] if isinstance(fallback, list | tuple) else [str(fallback)]
    if fallback is not None and len(instead) != len(slots or [None]):
        raise invalid("fallback", "must be one arm, or a list with one for each slot")
    later_slots = [(str(model), "id", f"{decision_id}:{slot}") for slot in [*(slots or ())][1:]]
    return Call(
        "POST",
        "/select",
        answers.Selection.model_validate_json,
        body=body,
        deadline=deadline,
        names=(*_names(model, id=decision_id, unit=unit), *later_slots),
        fallback=None if fallback is None else partial(_fall_back, model, instead, slots or ()),
    )


def _fall_back(model: str, arms: list[str], slots: Sequence[str]) -> answers.Selection:
    ids = [FALLBACK + new_id() for _ in arms]
    return answers.Selection(
        model=model,
        decision_id=ids[0],
        arm=arms[0],
        score=0.0,
        probability=1.0,
        ranking=[answers.Ranked(id=arms[0], score=0.0, estimate=None, probability=1.0)],
        fallback=True,
        slots=[
            answers.FilledSlot(slot=str(slot), arm=arm, decision_id=name, probability=1.0)
            for slot, arm, name in zip(slots, arms, ids, strict=False)
        ],
    )


def reward(
    model: str,
    decision_id: str | int | None = None,
    reward: float | None = None,
    *,
    unit: str | int | None = None,
    slot: str | None = None,
    metrics: Mapping[str, float] | None = None,
    event_id: str | int | None = None,
) -> Call[answers.Receipt]:
    """Report what a decision earned, or a `unit`'s latest. True and False count as 1 and 0.

    `metrics` are more numbers by name, beside the reward or in its place. A report counts once for
    each `event_id`, such as an order's number. With none, each call is a new report.
    """
    metrics = named(metrics) or None
    if reward is None and metrics is None:
        raise invalid("reward", "must be a number, not None; send 0 if nothing was earned")
    given: dict[str, Any] = {
        "decision_id": decision_id,
        "unit": unit,
        "slot": slot,
        "metrics": metrics,
    }
    given |= {"reward": int(reward) if type(reward) is bool else reward}
    return Call(
        "POST",
        "/reward",
        answers.Receipt.model_validate_json,
        body=as_json(
            model=model,
            event_id=new_id() if event_id is None else event_id,
            **{name: value for name, value in given.items() if value is not None},
        ),
        names=_names(model, id=decision_id, unit=unit),
        if_fallen_back=_NOT_LEARNED,
    )


def _names(model: str, **given: object) -> tuple[Name, ...]:
    return tuple((str(model), kind, str(name)) for kind, name in given.items() if name is not None)


def create_model(model: str, **settings: Any) -> Call[answers.Model]:
    """Create a model, or confirm that it exists with these settings."""
    return Call("PUT", _path(model), answers.Model.model_validate_json, body=as_json(**settings))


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
    return Call("POST", path, parse, {"partial": partial}, as_json(**changes), slow=True)


def update_model(model: str, *, partial: bool = False, **changes: Any) -> Call[answers.Model]:
    """Change the settings that are named. With `partial`, relearn even from a trimmed log."""
    parse = answers.Model.model_validate_json
    return Call("PATCH", _path(model), parse, {"partial": partial}, as_json(**changes), slow=True)


def list_history(
    model: str, *, limit: int = 100, cursor: str | None = None
) -> Call[Page[answers.Change]]:
    """One page of the changes to its settings, oldest first."""
    query = {"limit": limit, "cursor": cursor}
    return Call("GET", _path(model, "history"), Page[answers.Change].model_validate_json, query)


def list_weights(
    model: str,
    *,
    limit: int = 1000,
    cursor: str | None = None,
    order: Literal["model", "importance"] | None = None,
) -> Call[Page[answers.Weight]]:
    """One page of the weights, with their intervals."""
    query = {"limit": limit, "cursor": cursor, "order": order}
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


def get_results(
    model: str,
    *,
    since: date | str | None = None,
    until: date | str | None = None,
    by: str | None = None,
    metric: str | None = None,
) -> Call[Results]:
    """Which arm is best, for whom, and what the model has gained. A time with no zone is UTC.

    It answers for the objective, or for a `metric`.
    """
    times = (time.isoformat() if isinstance(time, date) else time for time in (since, until))
    query = dict(zip(("since", "until", "by", "metric"), (*times, by, metric), strict=True))
    return Call("GET", _path(model, "results"), Results.model_validate_json, query)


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


def get_decision(model: str, decision_id: str | int) -> Call[answers.Decision]:
    """One decision, with its reward if it has one."""
    path = _path(model, "decisions", _segment(check_decision_id, str(decision_id)))
    return Call("GET", path, answers.Decision.model_validate_json)


def import_decisions(
    model: str,
    file: str | os.PathLike[str] | IO[bytes] | bytes | Any,
    *,
    on_progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Call[answers.ImportResult]:
    """Import a file, given as a path, a seekable file or its bytes, or a pandas data frame.

    `options` are the route's, such as `arm="item_id"` or `dry_run=True`. `on_progress` is given
    the number of bytes sent so far.
    """

    if not (isinstance(file, bytes | str | os.PathLike) or is_frame(file) or hasattr(file, "seek")):
        raise invalid(
            "file", f"must be a path, a file, bytes or a data frame, not {type(file).__name__}"
        )

    def blocks(source: IO[bytes]) -> Iterator[bytes]:
        source.seek(0)
        while block := source.read(_BLOCK):
            yield block.encode() if isinstance(block, str) else block
            if on_progress:
                on_progress(source.tell())

    def upload() -> Iterator[bytes]:
        if isinstance(file, bytes):
            yield file
        elif isinstance(file, str | os.PathLike):
            with Path(file).open("rb") as source:
                yield from blocks(source)
        elif is_frame(file):
            yield from frame_lines(file)
        else:
            yield from blocks(file)

    parse = answers.ImportResult.model_validate_json
    return Call("POST", _path(model, "import"), parse, options, upload=upload, slow=True)


def export_decisions(model: str, format: Literal["jsonl", "csv", "parquet"]) -> Call[bytes]:
    return Call("GET", _path(model, "export"), bytes, {"format": format}, slow=True)


def evaluate(
    model: str,
    *,
    candidates: Sequence[Mapping[str, Any]] = (),
    arms: Sequence[str] | None = None,
    metric: str | None = None,
) -> Call[answers.Evaluation]:
    """Estimate what uniform choice, each fixed arm and other settings would have earned."""
    body = as_json(candidates=candidates, arms=arms, metric=metric)
    parse = answers.Evaluation.model_validate_json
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
