"""Response bodies. Unknown fields are ignored, so an older client can read a newer server."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

T = TypeVar("T")


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True)


class Page(Answer, Generic[T]):
    items: list[T]
    next: str | None = Field(description="Pass as ?cursor= for the next page. Null at the end.")


class Ranked(Answer):
    id: str
    score: float
    estimate: float | None = Field(
        None, description="The expected reward, with no optimism. Null if it was not logged."
    )
    probability: float | None = Field(
        None, description="The chance that this arm had of being chosen. Null if it was not logged."
    )


class FilledSlot(Answer):
    slot: str
    arm: str
    decision_id: str
    probability: float = Field(description="The arm's chance, given those of the earlier slots.")


class Selection(Answer):
    model: str
    decision_id: str
    arm: str
    score: float = Field(description="The chosen arm's optimistic value, in reward units.")
    probability: float = Field(description="The chance that this arm was chosen.")
    ranking: list[Ranked]
    fallback: bool = Field(False, description="Set by a client that got no answer in time.")
    holdout: bool = Field(False, description="The baseline was given, not the model's choice.")
    repeat: bool = Field(False, description="This is the unit's earlier decision.")
    slots: list[FilledSlot] = Field([], description="The fields above are the first one's.")


class Receipt(Answer):
    status: Literal["applied", "duplicate", "late"]
    cuts: int = Field(description="How many of the reward's half-spaces made the set smaller.")
    contradiction: bool = Field(description="No weights in the set explain this reward.")


class ModelWarning(Answer):
    code: str
    message: str


class Mode(Answer):
    name: str = Field(description="membership_set, least_squares or flexible.")
    reason: str
    estimates: dict[str, float]


class Model(Answer):
    id: str
    settings: dict[str, Any]
    created_at: datetime
    decisions: int
    rewards: int = Field(description="The rewards learned, default rewards included.")
    default_rewards: int
    mean_reward: float | None = Field(description="Of the rewards learned: no waiting decision.")
    mean_reward_so_far: float | None = Field(
        None,
        description="Of all decisions, with those that wait counted as the default reward. With no "
        "default it is mean_reward. With a default and ignored periods it is null.",
    )
    contradictions: int
    trimmed: int = Field(description="The decisions that retention has removed from the log.")
    mode: Mode
    warnings: list[ModelWarning]
    metrics: list[str] = Field([], description="The names that have been reported, but reward.")


class Change(Answer):
    at: datetime
    by: str = Field(description="A key's fingerprint, anonymous, or polyarm for its own changes.")
    changes: dict[str, dict[str, Any]] = Field(description="By setting, its from and its to.")


class Weight(Answer):
    name: str
    estimate: float
    low: float
    high: float
    importance: float = Field(
        0.0, description="The estimate's size, times its feature's standard deviation under auto."
    )


class Constraints(Answer):
    """aθ ≤ b, inside the box |θ| ≤ theta_bound."""

    a: list[list[float]]
    b: list[float]
    theta_bound: float
    exact: bool = Field(description="False once a needed row has been dropped.")
    names: list[str]


class Decision(Answer):
    decision_id: str
    created_at: datetime
    arm: str
    probability: float | None
    reward: float | None = Field(description="Null until a reward comes within the window.")
    status: str = Field(description="open, rewarded, defaulted, expired or deferred.")
    late_reward: float | None = Field(description="A reward that came after the window closed.")
    contradiction: bool
    epsilon: float | None
    score: float | None
    ranking: list[Ranked]
    context: dict[str, Any]
    features: list[float] | dict[str, Any] = Field(description="The chosen arm's features.")
    arms: list[dict[str, Any]] | None = Field(description="All that was offered, if known.")
    count: int = Field(1, description="The decisions that an imported row stands for.")
    unit: str | None = None
    holdout: bool = False
    slot: str | None = None
    slots: list[str] | None = Field(None, description="All the slots of its page.")
    squares: float | None = Field(None, description="The sum of its squared rewards, if imported.")
    metrics: dict[str, float] | None = Field(
        None, description="As combined. Its reward is their objective."
    )
    late_metrics: dict[str, float] | None = Field(
        None, description="Those that came after the window closed, unless late_reward says it all."
    )
    chances: dict[str, float] | None = Field(
        None, description="Each offered arm's probability, if that was logged."
    )


class Period(Answer):
    rewards: int = Field(description="How many rewards had been learned at the period's end.")
    until: datetime
    mean_reward: float
    uncertainty: float = Field(description="The median width of the weights' intervals.")


class ArmShare(Answer):
    arm: str
    share: float
    mean_reward: float | None


class Progress(Answer):
    periods: list[Period]
    arms: list[ArmShare] = Field(description="Over the latest decisions, most chosen first.")
    recent_decisions: int


class Projection(Answer):
    x: str
    y: str
    corners: list[tuple[float, float]]
    names: list[str] = Field(description="The weights that can be asked for.")


class ImportedRow(Answer):
    line: int
    arm: str
    reward: float | None
    count: int
    probability: float | None
    decision_id: str | None
    created_at: datetime | None
    context: dict[str, Any]
    features: list[float] | dict[str, Any]
    arms: list[str] | None
    unit: str | None = None
    holdout: bool = False
    metrics: dict[str, float] = {}


class ImportResult(Answer):
    """The figures count decisions, of which a row may stand for many."""

    imported: int
    duplicates: int
    notes: list[str] = Field(description="What was assumed about the file.")
    dry_run: bool = False
    read: int = Field(0, description="All that the file holds.")
    columns: dict[str, str] = Field({}, description="What each column was taken for.")
    rows: list[ImportedRow] = Field([], description="In a dry run, the first rows as read.")


class Interval(Answer):
    value: float
    low: float
    high: float


class Estimate(Answer):
    """What one way of choosing would have earned per decision, with 95% intervals."""

    kind: Literal["uniform", "arm", "settings"]
    arm: str | None = None
    settings: dict[str, Any] | None = None
    decisions: int
    effective_sample_size: float
    ips: Interval | None = None
    snips: Interval | None = None
    doubly_robust: Interval | None = None
    reason: str | None = Field(None, description="Why there is no estimate, when there is none.")


class Evaluation(Answer):
    decisions: int = Field(description="The decisions that the estimates rest on.")
    logged: Interval | None = Field(description="The mean reward actually earned.")
    uniform: Estimate
    arms: list[Estimate]
    candidates: list[Estimate]
    notes: list[str]


class Health(Answer):
    status: str


class Fault(Answer):
    pointer: str
    detail: str


class Problem(Answer):
    """An RFC 9457 problem."""

    type: str
    title: str
    status: int
    detail: str
    code: str
    request_id: str | None = None
    errors: list[Fault] = []


class Refused(Answer):
    error: Problem


class Batch(Answer, Generic[T]):
    results: list[T | Refused] = Field(description="In the order of the requests.")
