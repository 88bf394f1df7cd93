"""The settings that say what a model aims at, and within which bounds."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    with_config,
)
from typing_extensions import TypedDict

from polyarm.wire.fields import MAX_METRICS, ArmId, MetricName, Number, Time, json_kind

MAX_LIMITS, MAX_SHARES, MAX_IGNORED = 4, 1000, 100
ROUNDING = 1e-9
"""Shares such as 0.1, 0.2 and 0.7 are taken to add up to 1."""

Rule = Literal["first", "sum", "max", "last"]
_Chance = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]


@with_config(ConfigDict(extra="forbid"))
class Limit(TypedDict):
    min: NotRequired[Number]
    max: NotRequired[Number]


@with_config(ConfigDict(extra="forbid"))
class Share(TypedDict):
    min: NotRequired[_Chance]
    max: NotRequired[_Chance]


def _in_utc(time: datetime) -> datetime:
    try:
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except OverflowError:
        raise ValueError("is out of range") from None


_Moment = Annotated[Time, AfterValidator(_in_utc)]


@with_config(ConfigDict(extra="forbid"))
class Stretch(TypedDict):
    """It holds `since` and not `until`. With no `until` it goes on."""

    since: _Moment
    until: NotRequired[_Moment]


def _check_bounds(bounds: Any) -> Any:
    if not bounds:
        raise ValueError("needs min or max")
    if len(bounds) == 2 and bounds["min"] > bounds["max"]:
        raise ValueError("min must not be above max")
    return bounds


def _check_stretch(stretch: Stretch) -> Stretch:
    if "until" in stretch and stretch["until"] <= stretch["since"]:
        raise ValueError("until must be after since")
    return stretch


def _check_weights(weights: dict[str, float]) -> dict[str, float]:
    if not any(weights.values()):
        raise ValueError('needs a metric whose weight is not 0, such as {"revenue": 1}')
    return weights


def _check_shares(shares: dict[str, Share]) -> dict[str, Share]:
    if (total := sum(share.get("min", 0) for share in shares.values())) > 1 + ROUNDING:
        raise ValueError(f"the arms' min add up to {total:g}, but their chances add up to 1")
    return shares


NONE_IF_EMPTY = AfterValidator(lambda value: value or None)

Combine = Annotated[
    Annotated[Rule, Tag("<text>")]
    | Annotated[dict[MetricName, Rule], Field(max_length=MAX_METRICS + 1), Tag("<object>")],
    Discriminator(
        json_kind,
        custom_error_type="combine",
        custom_error_message="must be first, sum, max or last, or an object of those by metric",
    ),
]
Weights = Annotated[
    dict[MetricName, Number], Field(max_length=MAX_METRICS + 1), AfterValidator(_check_weights)
]
Limits = Annotated[
    dict[MetricName, Annotated[Limit, AfterValidator(_check_bounds)]], Field(max_length=MAX_LIMITS)
]
Shares = Annotated[
    dict[ArmId, Annotated[Share, AfterValidator(_check_bounds)]],
    Field(max_length=MAX_SHARES),
    AfterValidator(_check_shares),
]
Stretches = Annotated[
    list[Annotated[Stretch, AfterValidator(_check_stretch)]], Field(max_length=MAX_IGNORED)
]
