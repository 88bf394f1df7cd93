"""The results in plain sentences."""

from typing import NamedTuple

from scipy.special import ndtri

from polyarm.numeric import Z95
from polyarm.results.outlook import CLOSE
from polyarm.times import moment
from polyarm.wire.results import Results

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
TOO_EARLY = "It is too early to tell which arm is best."
_SELDOM_SHOWN = "The model shows mostly one arm. To be sure sooner, set goal to find_winner."
_STILL_GROWING = "Most totals may still change, so only the older decisions count towards a winner."
_NO_SPREAD = (
    "The rows are totals, and do not say how much one reward differs from another, so they cannot "
    "tell a real difference from luck. Import them with squares, or with a row for each day."
)
_ROWS_SPREAD = (
    "All that differs between rows counts as noise, so squares would give a sharper test."
)
_AS_SUCCESSES = (
    "The totals are taken to count successes. If they are money, import them with squares."
)
_MISMATCHED = "The arms' counts do not fit their probabilities, so no winner or lift is named."
_NO_LIFT = "For the lift, set a holdout, or epsilon."
_SLOTS_LIFT = "For the lift of a page with slots, set a holdout."
_SMALL_HOLDOUT = "The holdout has too few decisions for a lift yet."
_NAMED = 3
_ENOUGH_EACH = 200
"""Decisions for each arm. With more, an unknown mean is not for want of time."""

_MOSTLY = 0.8
"""An arm with this share of the model's choices leaves the others too few to settle the contest."""


class Pair(NamedTuple):
    """The leader and its nearest rival, with their means where both were offered."""

    first: str
    second: str
    ours: float
    theirs: float
    is_partly: bool


class Grounds(NamedTuple):
    """What the verdict needs beside the figures. `unknown` arms cannot be compared with the leader.

    The delays of `unsettled` ones are not known yet. `favourite` is the share of the most chosen.
    """

    obstacle: str | None
    pair: Pair | None
    unknown: int
    unsettled: list[str]
    favourite: float
    has_holdout: bool
    is_held_throughout: bool
    has_totals: bool
    has_slots: bool
    is_imported: bool
    is_uniform: bool
    lacks_spread: bool
    is_growing: bool
    old: int


def of(results: Results, grounds: Grounds) -> str:
    words = _Wording(results, grounds)
    if grounds.obstacle:
        return " ".join([grounds.obstacle, *[words.gain()] * (results.lift is not None)])
    parts = (
        words.standing(),
        words.caveat(),
        words.outlook(),
        words.segments(),
        words.gain(),
        words.basis(),
    )
    return " ".join(filter(None, parts))


def rounded(first: int, last: int) -> str:
    since, until = (f"{moment(time):%Y-%m-%d %H:%M}" for time in (first, last))
    return f"The range is rounded to {since} to {until} UTC, the nearest that the sums allow."


def for_metric(name: str) -> str:
    return f"This is for the metric {name}, and best means highest."


def mismatch(arm: str, segment: str, count: float, expected: float) -> str:
    return (
        f"The arm {arm!r} has {count:,.0f} decisions{f' where {segment}' * bool(segment)}, but its "
        f"logged probabilities give about {expected:,.0f}. Some were lost, or not assigned as "
        "logged, and that can bias every figure. Find the cause, and import the log again or leave "
        "out the period."
    )


class _Wording(NamedTuple):
    """Rewards that are all 0 or 1 are shown as percentages, and their differences as points."""

    results: Results
    grounds: Grounds

    @property
    def is_late(self) -> bool:
        return self.results.decisions > _ENOUGH_EACH * len(self.results.arms)

    def amount(self, value: float, beside: float | None = None) -> str:
        """With enough digits to tell it from the value `beside` it."""

        def shown(number: float, digits: int) -> str:
            if self.results.as_rates:
                return f"{min(max(number, 0), 1):.{digits - 2 + (0 < abs(number) < 0.01)}%}"
            return f"{float(f'{number:.{digits}g}'):,.15g}"

        enough = (d for d in range(3, 13) if beside is None or shown(value, d) != shown(beside, d))
        return shown(value, next(enough, 3))

    def gap(self, value: float, with_unit: bool = True) -> str:
        if self.results.as_rates:
            return f"{100 * value:.2f}" + " points" * with_unit
        return self.amount(value)

    def standing(self) -> str:
        pair, first = self.grounds.pair, next(iter(self.results.arms), None)
        if pair is None and self.results.warnings:
            return ""
        if pair is None and self.grounds.lacks_spread:
            return _NO_SPREAD
        if pair is None and first and first.mean is not None and not self.grounds.unknown:
            return f"{first.id} earns {self.amount(first.mean)}, and no other arm can be compared."
        if pair is None:
            return TOO_CERTAIN if self.is_late and not self.grounds.unsettled else TOO_EARLY
        ours, theirs = self.amount(pair.ours, pair.theirs), self.amount(pair.theirs, pair.ours)
        figures = f"{ours} against {theirs} for {pair.second}"
        figures += ", where both were offered" * pair.is_partly
        if self.results.winner is not None:
            return f"{pair.first} is best: {figures}."
        return f"No arm is clearly best overall yet. {pair.first} has {figures}."

    def caveat(self) -> str:
        """What stands in the way of a winner, or what a finished test would say."""
        grounds, results = self.grounds, self.results
        if results.warnings:
            return _MISMATCHED
        if grounds.is_imported:
            return self.fixed_length()
        if results.winner is not None:
            return ""
        if grounds.is_growing:
            return _STILL_GROWING
        if grounds.unsettled:
            names = ", ".join(grounds.unsettled[:_NAMED]) + " and more" * (
                len(grounds.unsettled) > _NAMED
            )
            return (
                f"Rewards for {names} may be slow to come, so only closed windows count for that."
            )
        if grounds.pair and self.is_late and grounds.unknown:
            return TOO_CERTAIN
        is_settled = grounds.favourite > _MOSTLY and not results.segments
        return _SELDOM_SHOWN * bool(grounds.pair and self.is_late and is_settled)

    def outlook(self) -> str:
        found = self.results.outlook
        if found is None or self.grounds.is_imported:
            return ""
        if found.too_close:
            return f"The best arms are too close to matter: within {CLOSE:.0%} of each other."
        if (found.decisions or 0) > 10**9:
            return "At this split, it would take over a billion more decisions to tell."
        return f"At this split, it will take about {found.decisions:,} more decisions to tell."

    def fixed_length(self) -> str:
        """The textbook's test against the baseline, with Bonferroni's allowance for more arms."""
        compared = [(arm.id, arm.difference) for arm in self.results.arms if arm.difference]
        if not compared:
            return ""
        arm, found = max(compared, key=lambda item: item[1].estimate)
        error = (
            found.estimate - found.low if found.estimate > 0 else found.high - found.estimate
        ) / Z95
        is_clear = abs(found.estimate) > -ndtri(0.025 / len(compared)) * error
        reach = f"{self.gap(found.low, False)} to {self.gap(found.high, False)}"
        side = "above" if found.estimate >= 0 else "below"
        has_ended = any(a.id == arm and a.chance_best is None for a in self.results.arms)
        tense = "was, while it ran," if has_ended else "is"
        allowing = f", allowing for {len(compared)} comparisons" * (len(compared) > 1)
        return (
            f"{arm} {tense} {self.gap(abs(found.estimate))} {side} {found.against} (95% interval "
            f"{reach}). For a test of fixed length, set beforehand, that is "
            f"{'' if is_clear else 'not '}significant{allowing}."
        )

    def segments(self) -> str:
        found = self.results.segments
        places = [f"{s.leader} where {s.feature} is {s.value}" for s in found[:_NAMED]]
        more = ", and more" * (len(found) > _NAMED)
        return f"It depends on the context: prefer {', '.join(places)}{more}." if places else ""

    def gain(self) -> str:
        lift, grounds = self.results.lift, self.grounds
        if lift is None:
            if grounds.has_holdout or grounds.has_slots:
                return _SMALL_HOLDOUT if grounds.has_holdout else _SLOTS_LIFT
            return _NO_LIFT * (not (grounds.is_imported or grounds.is_uniform))
        other = "the baseline" if lift.against == "baseline" else "a uniform split"
        other += f" ({lift.arm})" * (lift.arm is not None)
        if lift.against == "baseline" and not grounds.is_held_throughout:
            other += ", in the decisions that were split with a holdout"
        side = "more" if lift.estimate > 0 else "less"
        if lift.low <= 0 <= lift.high:
            return f"So far the model has not clearly earned more or less than {other}."
        if not lift.clear:
            return f"The model seems to earn {side} than {other}, but that is not yet beyond doubt."
        size = self.gap(abs(lift.estimate)) + " a decision"
        if lift.relative is not None and abs(lift.relative) >= 0.005:
            size = f"{abs(lift.relative):,.0%}"
        return f"The model has earned {size} {side} than {other}."

    def basis(self) -> str:
        """What had to be assumed of rows that are totals."""
        grounds = self.grounds
        if grounds.old:
            return (
                f"{grounds.old:,} decisions are known only by the sums of an earlier release, "
                "which give means but cannot support a winner or a lift."
            )
        if grounds.lacks_spread:
            return _ROWS_SPREAD * bool(grounds.pair and self.results.winner is None)
        return _AS_SUCCESSES * (grounds.has_totals and self.results.as_rates)
