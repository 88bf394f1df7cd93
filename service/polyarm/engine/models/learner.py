"""A policy together with the running figures about the rewards that it has learned."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from polyarm.engine.models.chooser import Chooser
from polyarm.engine.models.outcomes import Aim, default_of, outcome_of, valued
from polyarm.metrics import REWARD, Standing
from polyarm.offer import Notice, Outcome
from polyarm.policies.base import Lesson
from polyarm.policies.growth import Growth
from polyarm.policies.silence import Silence
from polyarm.policies.waiting import Delays
from polyarm.state import State
from polyarm.store.history import Block, Step
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.marks import Cursor, Mark
from polyarm.store.revisions import Revision
from polyarm.wire.settings import ModelSettings

ENOUGH_TO_WARN = 20
_MAX_PERIODS = 128
_MIX, _PRIME = 0x9E3779B9, 2**31 - 1


def presumes(settings: ModelSettings) -> bool:
    """Whether a decision that waits counts as the default meanwhile."""
    return settings.policy == "auto" and settings.default_reward is not None


class Learner(Chooser):
    """`periods` is the learning curve: (rewards so far, time, their sum, uncertainty).

    When it is full, every other entry goes and periods become twice as long.

    `restated` is a position and a default. A log that is relearned may have been made under other
    defaults, so what waited up to that position counts as this one, or not at all if none.

    `eras` has each default that open windows count as, and the cursor at its last mark.
    """

    saved: ClassVar[tuple[str, ...]] = (
        *("policy", "rewards", "total", "defaults", "contradictions"),
        *("lowest", "highest", "binary", "periods", "period_length", "delays", "restated"),
        *("eras", "growth", "silence", "reports", "has_reward"),
    )

    def __init__(self, settings: ModelSettings, restated_upto: int = 0) -> None:
        super().__init__(settings)
        self.rewards = self.defaults = self.contradictions = self.reports = 0
        self.total = 0.0
        self.lowest, self.highest = float("inf"), float("-inf")
        self.binary, self.has_reward = True, False
        self.periods: list[list[float]] = []
        self.period_length = 4
        self.delays, self.growth, self.silence = Delays(), Growth(), Silence()
        self.restated: list[Any] = [restated_upto, settings.default_reward]
        self.eras: list[list[Any]] = []
        self._presumes, self._is_restating = settings.policy == "auto", False
        self._settings, self.aim = settings, Aim(settings)

    def restore(self, state: State) -> None:
        reports = state["rewards"] - state["defaults"]
        super().restore({"reports": reports, "has_reward": reports > 0} | state)

    def follow(self, settings: ModelSettings) -> None:
        """Take up a change that needed no relearning."""
        if settings is not self._settings:
            self._settings, self.aim = settings, Aim(settings)

    def learn(self, outcome: Outcome, delay: int | None = None) -> Lesson:
        """`delay` is how long a reward that was reported live took to come."""
        return self._learn([], [(outcome, delay)], together=False)[0]

    def learn_together(
        self, waiting: Sequence[Outcome], rewarded: Sequence[tuple[Outcome, int | None]]
    ) -> list[Lesson]:
        """Count decisions that wait as the default, which is no reward yet, and learn rewards."""
        return self._learn(waiting, rewarded, together=True)

    def presume(self, decision: DecisionRow, value: float) -> None:
        if not self.aim.ignores(decision.created_at):
            self.learn_together([outcome_of(decision, value, defaulted=True)], [])

    def reward(self, entry: Entry) -> Lesson:
        """Learn a decision's first report, in place of the default if it has counted as that."""
        return self.learn(*self._rewarded(entry)) if self._is_news(entry) else Lesson()

    def revise(self, revision: Revision) -> Lesson:
        _, (decision, row, _), before, after, delay = revision
        if self.aim.ignores(decision.created_at):
            return Lesson()
        outcome = outcome_of(decision, 0.0, False)._replace(standing=after)
        if not self._presumes:
            is_final = before.is_put_off and not after.is_put_off
            return self.learn(outcome) if is_final else Lesson()
        ended = [allowance for allowance in before.allowances if allowance not in after.allowances]
        self.growth.note_ended(decision.arm, ended)
        if delay is not None and row and row.delay is not None:
            for name in sorted({*self.aim.weights, *(self._settings.limits or ())}):
                old, new = (self.aim.of(name).value(s.metrics) for s in (before, after))
                if old is not None and new is not None and new != old:
                    self.growth.note_step(decision.arm, name, new - old, max(delay - row.delay, 0))
        return self.learn(outcome._replace(earlier=before))

    def absorb(self, block: Block) -> dict[str, Lesson]:
        """Return the lesson of each reward, and of each default that taught it anything new."""
        mark, entries = block.mark, list(filter(self._is_news, block.rewarded))
        counted, closed = block.counted, block.closed
        if self.aim.ignored:
            counted = [w for w in counted if not self.aim.ignores(w.created_at)]
            closed = [w for w in closed if not self.aim.ignores(w.created_at)]
        ids = [entry.decision.id for entry in entries]
        rewarded, unchanged = [self._rewarded(entry) for entry in entries], []
        for waiter in closed:
            before = self._counted_as(waiter.serial, waiter.due)
            if before == mark.value:
                unchanged.append(waiter.created_at)
            else:
                rewarded.append((default_of(waiter, mark.value, before), None))
                ids.append(waiter.id)
        value, waiting = self._restated(mark.position, mark.value), []
        if value is not None:
            waiting = [default_of(waiter, value) for waiter in counted]
        lessons = self.learn_together(waiting, rewarded)
        self.note_defaults(self.aim.of_default(mark.value), unchanged)
        self._follow(mark, value)
        return dict(zip(ids, lessons, strict=True))

    def note_defaults(self, value: float, times: Sequence[int]) -> None:
        """Close the windows of decisions that were made at these times, and count already."""
        done = 0
        while done < len(times):
            count = min(len(times) - done, self.period_length - self.rewards % self.period_length)
            done, self.defaults = done + count, self.defaults + count
            self._add(value, count, times[done - 1], value)

    def replay(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self._is_restating = step.position <= self.restated[0]
            if isinstance(step, Block):
                self.absorb(step)
            elif isinstance(step, Revision):
                self.revise(step)
            elif step.is_reward:
                self.reward(step.entry)
            elif (value := self._restated(step.position, step.value)) is not None:
                self.presume(step.entry.decision, value)
        self._is_restating = False

    def summary(self) -> dict[str, Any]:
        """What reading a model needs. It is stored with each reward, so reads load no policy."""
        notices, diagnosis = self.notices(), self.policy.diagnosis()
        summary: dict[str, Any] = {
            "rewards": self.rewards,
            "default_rewards": self.defaults,
            "mean_reward": self.total / self.rewards if self.rewards else None,
            "contradictions": self.contradictions,
            "all_positive": self.lowest > 0,
            "all_equal": self.lowest == self.highest,
            "has_reward": self.has_reward,
            "reports": self.reports,
            "has_stopped": self.silence.has_stopped,
            "heard": [self.delays.heard_at, self.delays.usual_wait],
            "mode": {
                "name": diagnosis.mode,
                "reason": diagnosis.reason,
                "estimates": {name: float(value) for name, value in diagnosis.estimates.items()},
            },
            "warnings": notices,
        }
        if (constraints := self.policy.constraints()) is not None:
            summary |= {"exact": constraints.exact, "names": self.policy.names()}
            if self.binary and self.rewards >= ENOUGH_TO_WARN:
                notices.insert(0, _BINARY)
        return summary

    def _learn(
        self,
        waiting: Sequence[Outcome],
        rewarded: Sequence[tuple[Outcome, int | None]],
        together: bool,
    ) -> list[Lesson]:
        """`auto` gets them shuffled. In any order that went with their values, such as that of
        their times, whatever repeats the latest reward would seem to forecast well.
        """
        outcomes = [*(outcome for outcome, _ in rewarded), *waiting]
        order = list(range(len(outcomes)))
        if self._presumes and len(order) > 1:
            order.sort(key=lambda k: (k + outcomes[0].decided_at) ** 3 * _MIX % _PRIME)
        found = self.teach([outcomes[k] for k in order], self.aim, together, self._is_restating)
        lessons = dict(zip(order, found, strict=True))
        self.delays.note_decisions(len(waiting))
        for k, (outcome, delay) in enumerate(rewarded):
            self._note(outcome, delay, lessons[k])
        self._listen(waiting, outcomes[: len(rewarded)])
        return [lessons[k] for k in range(len(rewarded))]

    def _note(self, outcome: Outcome, delay: int | None, lesson: Lesson) -> None:
        standing, arm = outcome.standing, outcome.played.arms[0]
        self.delays.note_decisions(outcome.replaces is None and outcome.earlier is None)
        if delay is not None:
            self.delays.note_reward(arm, outcome.decided_at, delay)
            self.growth.note_first(arm, standing or Standing({}))
        self.has_reward |= REWARD in standing.metrics if standing else not outcome.defaulted
        self.reports += outcome.decisions * (outcome.earlier is None and not outcome.defaulted)
        self.contradictions += lesson.contradiction
        if (real := valued(outcome, self.aim, expecting=False)) is None:
            return
        reward, count = real.reward, real.decisions
        if real.earlier is not None and real.replaces is not None:
            self.total -= real.replaces
            self.rewards -= 1
            self._add(reward, 1, None, reward)
            return
        self.defaults += real.defaulted * count
        # A mean says nothing of whether some of its decisions earned nothing.
        self._add(reward, count, real.decided_at, reward if count == 1 else min(reward, 0.0))

    def _listen(self, waiting: Sequence[Outcome], rewarded: Sequence[Outcome]) -> None:
        """A success is a live decision's first rise in a metric that the objective wants."""
        if waiting and waiting[0].is_imported:
            return
        decided, succeeded, aim = [outcome.decided_at for outcome in waiting], [], self.aim
        for outcome in rewarded:
            if outcome.is_imported:
                continue
            if outcome.replaces is None and outcome.earlier is None:
                decided.append(outcome.decided_at)
            if outcome.standing:
                earlier = outcome.earlier.metrics if outcome.earlier else {}
                is_success = aim.is_success(outcome.standing.metrics) > aim.is_success(earlier)
            else:
                is_success = not outcome.defaulted and outcome.reward != (aim.default or 0.0)
            if is_success:
                succeeded.append(outcome.decided_at)
        self.silence.note(decided, succeeded)

    def _add(self, reward: float, count: int, time: int | None, lowest: float) -> None:
        """With no `time` it is a reward that has been counted before."""
        period = self.rewards // self.period_length
        self.rewards += count
        self.total += reward * count
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, reward)
        self.binary &= reward in (0.0, 1.0)
        if time is not None and self.rewards // self.period_length > period:
            self.periods.append([self.rewards, time, self.total, self.policy.uncertainty()])
            if len(self.periods) == _MAX_PERIODS:
                self.periods, self.period_length = self.periods[1::2], 2 * self.period_length

    def _is_news(self, entry: Entry) -> bool:
        row = entry.reward
        if not self._presumes and row and row.metrics and row.reports.first.is_put_off:
            return False
        return not (self.aim.ignored and self.aim.ignores(entry.decision.created_at))

    def _rewarded(self, entry: Entry) -> tuple[Outcome, int | None]:
        decision, row, presumed = entry
        assert row is not None and row.value is not None
        outcome = outcome_of(decision, row.value, row.defaulted)
        if not row.defaulted and (row.metrics or self.limits or not self.aim.is_plain):
            # A log that `auto` made has no moment at which a total is final.
            is_final = self._is_restating and not self._presumes
            outcome = outcome._replace(standing=row.reports.now if is_final else row.reports.first)
        if presumed:
            outcome = outcome._replace(replaces=self._restated(*presumed))
        elif decision.is_marked and self.eras:
            before = self._counted_as(decision.serial or 0, decision.due or 0)
            outcome = outcome._replace(replaces=before)
        return outcome, row.delay

    def _restated(self, position: int, value: float | None) -> float | None:
        upto, default = self.restated
        if not self._presumes:
            return None
        return value if position > upto else default

    def _counted_as(self, serial: int, due: int) -> float | None:
        """For a decision whose window is open."""
        for value, due_by, seen in self.eras:
            if serial <= seen and due <= due_by:
                return None if value is None else float(value)
        return None

    def _follow(self, mark: Mark, value: float | None) -> None:
        end: Cursor = mark.end
        if self.eras and self.eras[-1][0] == value:
            self.eras.pop()
        self.eras = [*(era for era in self.eras if era[2] > end.closed), [value, *end[:2]]]


_BINARY = Notice(
    "binary_rewards",
    "The rewards are only 0 and 1. Such noise rarely reaches a fixed bound, so the set does not "
    "shrink and sme_ofu chooses almost at random. Rebuild the model with the policy auto.",
)
