"""The body of /results."""

from datetime import datetime

from pydantic import Field

from polyarm.wire.answers import Answer, ModelWarning

MISMATCH = "sample_ratio_mismatch"


class Difference(Answer):
    """An arm's mean less the baseline's where both were offered, with its 95% interval."""

    against: str = Field(description="The baseline.")
    estimate: float
    low: float
    high: float


class ArmResult(Answer):
    id: str
    decisions: int
    pending: int = Field(description="Its decisions that still wait for a reward.")
    mean: float | None = Field(
        description="What it would have earned had everyone who was offered it got it."
    )
    low: float | None = Field(description="With `high`, the mean's 95% interval.")
    high: float | None
    chance_best: float | None = Field(description="Among the arms that are still offered.")
    observed: float | None = Field(description="The mean among those who did get it.")
    difference: Difference | None = Field(
        None, description="Null for the baseline, or no evidence."
    )


class Lift(Answer):
    """In reward units a decision, with its 95% interval."""

    against: str = Field(description="baseline, which is the holdout, or uniform.")
    estimate: float
    low: float
    high: float
    relative: float | None = Field(description="Over what that earns, if it is above 0.")
    arm: str | None = Field(None, description="The arm that the holdout got, if it was mostly one.")
    clear: bool = Field(False, description="Its sign holds however often one has looked.")


class Segment(Answer):
    feature: str
    value: str
    decisions: int
    winner: str | None
    leader: str | None = Field(description="The arm that looks best, whether clearly or not.")
    arms: list[ArmResult]


class ArmInPeriod(Answer):
    id: str
    decisions: int
    share: float
    observed: float | None


class ResultsPeriod(Answer):
    since: datetime
    until: datetime
    decisions: int
    observed: float | None
    arms: list[ArmInPeriod] = Field(description="The arms that were chosen most overall.")


class FeatureResult(Answer):
    name: str
    influence: float = Field(
        description="How far its values move an arm's mean, as a standard deviation; 0 if unclear."
    )


class MetricResult(Answer):
    """A metric's mean over all decisions, with its 95% interval."""

    name: str
    mean: float | None
    low: float | None
    high: float | None
    lift: Lift | None
    as_rates: bool = Field(False, description="It is always 0 or 1.")


class Outlook(Answer):
    """What it would take to name a winner, if the traffic stays split as it has been."""

    decisions: int | None = Field(description="About how many more. Null if they are too close.")
    too_close: bool = Field(description="No arm can be more than 5% better than the leader.")


class Results(Answer):
    verdict: str
    winner: str | None = Field(None, description="Null until one arm is clearly best.")
    arms: list[ArmResult] = Field([], description="The best first.")
    lift: Lift | None = None
    segments: list[Segment] = Field(
        [], description="Those where the best arm differs, or all the values of `by`."
    )
    periods: list[ResultsPeriod] = Field([], description="Oldest first, of about equal size.")
    features: list[FeatureResult] = Field([], description="Those that matter most come first.")
    decisions: int = 0
    pending: int = 0
    observed: float | None = Field(None, description="The mean reward, allowing for what waits.")
    as_rates: bool = Field(False, description="Every reward is 0 or 1.")
    since: datetime | None = Field(None, description="The first decision that is covered.")
    until: datetime | None = Field(None, description="The last one.")
    warnings: list[ModelWarning] = Field([], description="The model's, and those of this range.")
    metrics: list[MetricResult] = Field([], description="Each that has been reported.")
    outlook: Outlook | None = Field(None, description="Null with a winner, or with no evidence.")
