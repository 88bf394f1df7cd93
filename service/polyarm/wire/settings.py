"""A model's settings."""

from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from polyarm.wire.arms import StoredArms, have_same_values, split_arms
from polyarm.wire.fields import (
    MAX_DIMENSION,
    MAX_MAGNITUDE,
    MAX_STORED_ARMS_BYTES,
    ArmId,
    FieldError,
    Number,
    json_kind,
)
from polyarm.wire.steering import (
    NONE_IF_EMPTY,
    ROUNDING,
    Combine,
    Limits,
    Shares,
    Stretches,
    Weights,
)

_TEN_YEARS = 3650 * 86400.0


def _number(**limits: Any) -> Any:
    return Field(strict=True, allow_inf_nan=False, **limits)


NoiseBound = Annotated[
    Annotated[float, _number(ge=0, le=MAX_MAGNITUDE), Tag("<number>")]
    | Annotated[tuple[Number, Number], Tag("<list>")],
    Discriminator(
        json_kind,
        custom_error_type="noise_bound",
        custom_error_message="must be a number or a pair [low, high]",
    ),
]

IMMEDIATE = frozenset(
    {
        *("epsilon", "seed", "arms", "holdout", "baseline", "shares", "goal", "combine"),
        *("reward_window_seconds", "default_reward", "retention_seconds"),
    }
)
"""The settings that can change with no relearning."""

OPERATING = frozenset({"baseline", "shares", "goal", "ignore"})
"""Those that are changed while an experiment runs, by people other than the one who created it."""


class SettingsChange(BaseModel):
    """The settings to change. Those left out stay as they are."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    policy: Literal["auto", "sme_ofu", "oful"] = Field(
        "auto", description="auto, or with known bounds sme_ofu or oful."
    )
    dimension: Annotated[int, Field(strict=True, ge=1, le=MAX_DIMENSION)] | None = Field(
        None, description="When set, an arm's features are a list of this many numbers."
    )
    theta_bound: Annotated[float, _number(ge=1e-18, le=MAX_MAGNITUDE)] | None = Field(
        None, description="Every weight lies in [-theta_bound, theta_bound]."
    )
    noise_bound: NoiseBound | None = Field(
        None, description="The noise lies in [-b, b], or in [low, high]."
    )
    regularization: Annotated[float, _number(ge=1e-18, le=MAX_MAGNITUDE)] = Field(
        0.1, description="OFUL's λ."
    )
    delta: Annotated[float, _number(gt=0, lt=1)] = Field(0.05, description="OFUL's δ.")
    max_rows: Annotated[int, Field(strict=True, ge=1, le=20_000)] = Field(
        2000, description="The most constraints that sme_ofu keeps."
    )
    epsilon: Annotated[float, _number(ge=0, le=1)] = Field(
        0.0, description="The share of decisions drawn uniformly from the offered arms."
    )
    seed: Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63)] | None = Field(
        None, description="Makes ties and exploration repeatable for the same decision ids."
    )
    reward_window_seconds: Annotated[float, _number(gt=0, le=_TEN_YEARS)] = Field(
        7 * 86400.0, description="How long a decision waits for its reward."
    )
    default_reward: Number | None = Field(
        None, description="Learned when the window closes with no reward."
    )
    retention_seconds: Annotated[float, _number(gt=0, le=_TEN_YEARS)] | None = Field(
        None, description="Decisions older than this leave the log. What was learned stays."
    )
    arms: StoredArms | None = Field(
        None, description="The arms to offer when a request names none."
    )
    holdout: Annotated[float, _number(ge=0, le=1)] = Field(
        0.0, description="The share of decisions, or of units, that get the baseline."
    )
    combine: Combine = Field(
        "first", description="How a decision's reports add up: first, sum, max or last."
    )
    objective: Weights = Field({"reward": 1.0}, description="What to maximise, as weights.")
    limits: Annotated[Limits | None, NONE_IF_EMPTY] = Field(
        None, description="Bounds on the means of up to four metrics."
    )
    baseline: ArmId | None = Field(
        None, description="The arm that others are compared with, or else the first offered."
    )
    shares: Annotated[Shares | None, NONE_IF_EMPTY] = Field(
        None, description="Bounds on arms' chances. A max of 0 pauses, and a min of 1 ships."
    )
    goal: Literal["earn", "find_winner"] = Field(
        "earn", description="earn, or find_winner to prove the best arm soonest."
    )
    ignore: Annotated[Stretches | None, NONE_IF_EMPTY] = Field(
        None, description="Periods whose decisions are neither learned nor counted in results."
    )


class ModelSettings(SettingsChange):
    """Every setting is optional, except that sme_ofu and oful need both bounds."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        missing = [name for name in ("theta_bound", "noise_bound") if getattr(self, name) is None]
        if missing and self.policy != "auto":
            raise FieldError(
                f"the policy {self.policy} needs {' and '.join(missing)}; "
                "if you do not know the bounds, use the policy auto",
                missing[0],
            )
        if self.noise[0] > self.noise[1]:
            raise FieldError("in [low, high], low must not be above high", "noise_bound")
        if (self.retention_seconds or _TEN_YEARS) < self.reward_window_seconds:
            raise FieldError(
                "must be at least reward_window_seconds, or a decision could be gone before its "
                "reward comes",
                "retention_seconds",
            )
        if len(orjson.dumps(self.arms)) > MAX_STORED_ARMS_BYTES:
            limit = f"may take {MAX_STORED_ARMS_BYTES >> 10} KiB as JSON"
            raise FieldError(f"{limit}; send more than that with each request", "arms")
        if self.policy != "auto" and (self.limits or self.goal != "earn"):
            name = "limits" if self.limits else "goal"
            raise FieldError(f"is for the policy auto, and this model's is {self.policy}", name)
        if self.arms and (shares := self.shares):
            room = sum(shares.get(arm, {}).get("max", 1) for arm in split_arms(self.arms)[0])
            if room < 1 - ROUNDING:
                cause = f"the max of the model's arms add up to {room:g}, but one must be chosen"
                raise FieldError(f"{cause}; raise one, or add an arm", "shares")
        return self

    @property
    def noise(self) -> tuple[float, float]:
        bound = self.noise_bound or 0.0
        return bound if isinstance(bound, tuple) else (-bound, bound)

    def baseline_among(self, arms: list[str]) -> int:
        """Its place. Where it is not offered, the first arm stands in."""
        return arms.index(self.baseline) if self.baseline and self.baseline in arms else 0

    def is_paused(self, arm: str) -> bool:
        return (self.shares or {}).get(arm, {}).get("max") == 0

    def differences(self, other: "ModelSettings") -> list[str]:
        names = [name for name, value in self if value != getattr(other, name)]
        if "arms" not in names and not have_same_values(self.arms, other.arms):
            names.append("arms")
        if self.noise == other.noise and None not in (self.noise_bound, other.noise_bound):
            return [name for name in names if name != "noise_bound"]
        return names
