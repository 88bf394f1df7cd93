"""One past decision, checked, whatever format it came in."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from polyarm.errors import Invalid
from polyarm.logfiles import cells
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.moments import Moments
from polyarm.metrics import REWARD
from polyarm.wire import fields
from polyarm.wire.answers import Ranked
from polyarm.wire.arms import ArmFeatures, Arms, split_arms
from polyarm.wire.validation import explain

PLAIN = ("arm", "reward", "decision_id", "probability", "created_at")
NESTED = ("context", "features", "arms")
EXPORTED = (
    "status",
    "late_reward",
    "epsilon",
    "score",
    "ranking",
    "contradiction",
    "count",
    "unit",
    "holdout",
    "slot",
    "slots",
    "squares",
    "late_metrics",
)
"""Only an export has these fields. In any other file, such names are ordinary context."""

Row = tuple[int, dict[str, Any], dict[str, Any]]
"""A line number, the fields that have a meaning, and the other columns."""

_MOST_DECISIONS = 10**12
_NEARLY = 0.99
"""A sum of squares may have been rounded."""

_STATUSES = ("open", "rewarded", "defaulted", "expired", "deferred")
_RANKING = TypeAdapter(list[Ranked])


class Record(NamedTuple):
    """`arms` and `features` cover all that was offered if `all_arms`, or else the chosen arm."""

    line: int
    arm: str
    arms: list[str]
    features: list[Any]
    all_arms: bool
    context: dict[str, Any]
    reward: float | None
    late_reward: float | None
    status: str
    decision_id: str | None
    created_at: int | None
    probability: float | None
    epsilon: float | None
    ranking: list[tuple[Any, ...]] | None
    stands_for: int
    """How many decisions. The reward is their total."""

    unit: str | None
    holdout: bool
    slot: str | None
    slots: list[str] | None
    squares: float | None
    metrics: dict[str, float]
    """Named outcomes, which are totals as the reward is. A row may have these and no reward."""

    late_metrics: dict[str, float]


def read_fields(
    line: int, known: Mapping[str, Any], times: Moments | None = None
) -> dict[str, Any]:
    """Each field that has a value, checked."""
    read: dict[str, Any] = {}
    name = ""
    try:
        for name, value in known.items():
            if value is not None and value != "":
                if times and name == "created_at":
                    read[name] = times.microseconds(line, value)
                else:
                    read[name] = _READERS[name](value)
    except ValueError as error:
        raise _fault(line, name, error) from None
    return read


def _fault(line: int, field: str, error: ValueError) -> Invalid:
    if isinstance(error, ValidationError):
        return bad_line(line, field + explain(error.errors()).detail.removeprefix("the body"))
    where = "/".join(map(str, [field, *getattr(error, "path", [])]))
    return bad_line(line, f"{where}: {error}.")


def _rates_as_totals(line: int, known: Mapping[str, Any], read: dict[str, Any]) -> None:
    """In a row for many decisions, a percentage is what each of them earned on average."""
    pairs = [(known, read, "reward")]
    pairs += [(known["metrics"], read["metrics"], name) for name in read.get("metrics", ())]
    for given, found, name in pairs:
        if cells.is_percentage(rate := given.get(name)):
            try:
                found[name] = fields.check_number(cells.total(rate, read["count"]))
            except ValueError as error:
                raise _fault(line, name, error) from None


def make_record(
    line: int, known: Mapping[str, Any], others: dict[str, Any], times: Moments
) -> Record:
    """`known` holds the fields that have a meaning; `others` join the context."""
    read = read_fields(line, known, times)
    if context := read["context"] | others if "context" in read else others:
        try:
            fields.check_features(context)
        except ValueError as error:
            raise _fault(line, "context", error) from None
    if "count" in read:
        _rates_as_totals(line, known, read)

    get = read.get
    arm, offered, reward, status = get("arm"), get("arms"), get("reward"), get("status")
    if arm is None:
        raise bad_line(
            line, "the arm is missing. Fill it in, remove the row, or name it with the option arm."
        )
    arms, features = split_arms(offered) if offered else ([arm], [None])
    if arm not in arms:
        raise bad_line(line, f"the arm {arm!r} is not among the row's arms.")
    if features[arms.index(arm)] is None:
        features[arms.index(arm)] = get("features")
    metrics = get("metrics", {})
    if metrics and status == "defaulted":
        reward, metrics = metrics.get(REWARD, reward), {}
    elif metrics and "late_reward" in known:
        reward = None  # in an export it is the objective's value, and the metrics have the rest
    elif reward is not None and metrics.get(REWARD, reward) != reward:
        raise bad_line(line, "the reward and the metric called reward differ. Give only one.")
    if metrics and reward is None:
        status = status or "rewarded"
    elif status != "deferred" and (status in ("rewarded", "defaulted")) != (reward is not None):
        status = "open" if reward is None else "rewarded"
    count = get("count", 1)
    if "count" in known and "count" not in read:
        raise bad_line(line, "the count is missing. Fill it in, or remove the row.")
    earned = reward or any(metrics.values())
    if count != 1 and (status not in ("rewarded", "defaulted") if count else earned):
        cause = "needs their total reward; write 0 if there was none" if count else "has a reward"
        raise bad_line(line, f"a row for {count} decisions {cause}.")
    squares = get("squares")
    if squares is not None and reward and squares < _NEARLY * reward**2 / count:
        raise bad_line(
            line,
            f"squares is {squares:g}, but {count} rewards that add up to {reward:g} have at least "
            f"{reward**2 / count:g}. Give the sum of each reward's square.",
        )
    return Record(
        line,
        arm,
        arms,
        features,
        bool(offered),
        context,
        reward,
        get("late_reward"),
        status or "open",
        get("decision_id"),
        get("created_at"),
        get("probability"),
        get("epsilon"),
        get("ranking"),
        count,
        get("unit"),
        get("holdout", False),
        get("slot"),
        get("slots"),
        squares if count > 1 else None,
        metrics,
        get("late_metrics", {}),
    )


def _text(value: Any) -> str:
    if type(value := cells.whole(value)) not in (str, int, cells.Exact):
        raise ValueError("must be text or a whole number")
    return str(value).strip()


def _arm_id(value: Any) -> str:
    return fields.check_id(_text(value))


def _decision_id(value: Any) -> str:
    return fields.check_decision_id(_text(value))


def _number(value: Any) -> float:
    if type(value) is float:
        return fields.check_number(value)
    if isinstance(value, str):
        value = cells.quoted_number(value.strip())
    if not isinstance(value, int | float):
        raise ValueError(f"{str(value)[:80]!r} is not a number")
    return fields.check_number(float(value))


def _count(value: Any) -> int:
    count = _number(value)
    if count % 1 or not 0 <= count <= _MOST_DECISIONS:
        raise ValueError(f"{count:g} is not a whole number from 0 to {_MOST_DECISIONS:g}")
    return int(count)


def _squares(value: Any) -> float:
    squares = value if type(value) is float and 0 <= value < 1e60 else _number(value)
    if squares < 0:
        raise ValueError("cannot be below 0")
    return float(squares)


def _share(value: Any) -> float:
    share = _number(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{share:g} is not between 0 and 1")
    return share


def _probability(value: Any) -> float:
    if (probability := _share(value)) < 1e-18:
        raise ValueError("must be above 0, since the arm was chosen")
    return probability


def _truth(value: Any) -> bool:
    if (number := _number(cells.ANSWERS.get(str(value).strip().lower(), value))) not in (0, 1):
        raise ValueError("must be true or false")
    return bool(number)


def _status(value: Any) -> str:
    if str(value).lower() not in _STATUSES:
        raise ValueError(f"must be one of {', '.join(_STATUSES)}")
    return str(value).lower()


def _object(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a JSON object")
    return value


def _metrics(value: Any) -> dict[str, float]:
    found = {}
    for name, amount in _object(value).items():
        try:
            if amount is not None and amount != "":
                found[fields.check_metric_name(name)] = _number(amount)
        except ValueError as error:
            raise fields.FieldError(str(error), name[:80]) from None
    return found


def _ranking(value: Any) -> list[tuple[Any, ...]]:
    places = []
    for item in _RANKING.validate_python(value):
        more = (
            () if None in (item.estimate, item.probability) else (item.estimate, item.probability)
        )
        if not all(math.isfinite(number or 0) for number in (item.score, *more)):
            raise ValueError("every number must be finite")
        places.append((item.id, item.score, *more))
    return places


_READERS: dict[str, Callable[[Any], Any]] = {
    "arm": _arm_id,
    "reward": _number,
    "decision_id": _decision_id,
    "probability": _probability,
    "context": _object,
    "features": TypeAdapter(ArmFeatures).validator.validate_python,
    "arms": TypeAdapter(Arms).validator.validate_python,
    "status": _status,
    "late_reward": _number,
    "epsilon": _share,
    "ranking": _ranking,
    "count": _count,
    "squares": _squares,
    "metrics": _metrics,
    "late_metrics": _metrics,
    "unit": _arm_id,
    "holdout": _truth,
    "slot": _arm_id,
    "slots": TypeAdapter(list[fields.ArmId]).validator.validate_python,
    # Only requests have these.
    "model": _text,
    "event_id": _arm_id,
    "top_k": _count,
    # Both follow from other fields.
    "score": str,
    "contradiction": str,
}
