"""The results in plain sentences."""

from polyarm.wire.results import ArmResult, Lift, Segment

NO_DECISIONS = "There are no decisions in this range yet."
NO_REWARDS = (
    "No reward has come yet. Post them to /reward, and if you report only successes, set "
    "default_reward to 0."
)
ONLY_POSITIVE = (
    "Only positive rewards arrive, so the log cannot tell which arm is best. Send 0 for the other "
    "decisions, or set default_reward to 0."
)
ALL_EQUAL = "Every reward so far is the same, so the log cannot tell the arms apart yet."
NO_PROBABILITIES = (
    "The log does not say how likely each choice was, so it cannot tell which arm is best. Import "
    "decisions with their probability, or let the model choose, with epsilon if it is not auto."
)
ONLY_WATCHING = (
    "With a holdout of 1 the model only watches, so the log cannot tell what other arms earn. Set "
    "holdout below 1 to let it choose."
)
TOO_CERTAIN = (
    "The choices were too certain for the log to tell what each arm would earn from everyone. Set "
    "epsilon to about 0.05 for that."
)
SELDOM_SHOWN = "The model shows mostly one arm, so raise epsilon if you need to be sure sooner."
TOO_EARLY = "It is too early to tell which arm is best."
_NO_LIFT = "For the lift, set a holdout, or epsilon."
_SMALL_HOLDOUT = "The holdout has too few decisions for a lift yet."
_NAMED = 3


class Wording:
    """Rewards that are all 0 or 1 are shown as percentages."""

    def __init__(self, as_rates: bool) -> None:
        self._as_rates = as_rates

    def amount(self, value: float, beside: float | None = None) -> str:
        """With enough digits to tell it from the value `beside` it."""

        def shown(number: float, digits: int) -> str:
            if self._as_rates:
                return f"{number:.{digits - 2 + (0 < abs(number) < 0.01)}%}"
            return f"{float(f'{number:.{digits}g}'):,.15g}"

        enough = (d for d in range(3, 13) if beside is None or shown(value, d) != shown(beside, d))
        return shown(value, next(enough, 3))

    def standing(self, first: ArmResult, second: ArmResult | None, has_won: bool) -> str:
        assert first.mean is not None
        if second is None or second.mean is None:
            return f"{first.id} earns {self.amount(first.mean)}, and no other arm can be compared."
        ours, theirs = self.amount(first.mean, second.mean), self.amount(second.mean, first.mean)
        figures = f"{ours} against {theirs} for {second.id}"
        if has_won:
            return f"{first.id} is best: {figures}."
        return f"No arm is clearly best overall yet. {first.id} has {figures}."

    def differences(self, segments: list[Segment]) -> str:
        places = [f"{s.leader} where {s.feature} is {s.value}" for s in segments[:_NAMED]]
        more = ", and more" * (len(segments) > _NAMED)
        return f"It depends on the context: prefer {', '.join(places)}{more}." if places else ""

    def gain(self, lift: Lift | None, has_holdout: bool) -> str:
        if lift is None:
            return _SMALL_HOLDOUT if has_holdout else _NO_LIFT
        other = "the baseline" if lift.against == "baseline" else "a uniform split"
        if lift.low <= 0 <= lift.high:
            return f"So far the model has not clearly earned more or less than {other}."
        size = self.amount(abs(lift.estimate)) + " a decision"
        if lift.relative is not None and abs(lift.relative) >= 0.005:
            size = f"{abs(lift.relative):,.0%}"
        return (
            f"The model has earned {size} {'more' if lift.estimate > 0 else 'less'} than {other}."
        )
