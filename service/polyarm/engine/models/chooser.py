"""A policy with the parts that the settings wrap around it."""

from collections.abc import Sequence
from typing import ClassVar

from polyarm.engine.models.outcomes import valued
from polyarm.metrics import Objective
from polyarm.numeric import Floats
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.base import Appraisal, Lesson, Policy
from polyarm.policies.choice import chances
from polyarm.policies.oful import Oful
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.policies.steering.limits import Limits
from polyarm.policies.steering.search import Search
from polyarm.policies.steering.shares import Shares
from polyarm.state import State, Stateful
from polyarm.wire.settings import ModelSettings


def make_policy(settings: ModelSettings) -> Policy:
    if settings.policy == "auto":
        return Auto(settings.dimension)
    assert settings.theta_bound is not None
    given = settings.dimension, settings.theta_bound, settings.noise
    if settings.policy == "oful":
        return Oful(*given, settings.regularization, settings.delta)
    return SmeOfu(*given, settings.max_rows)


def has_parts(settings: ModelSettings) -> bool:
    """Such parts keep state that rests on the settings, so a change of those needs a snapshot."""
    return bool(settings.limits) or settings.goal != "earn"


class Chooser(Stateful):
    saved: ClassVar[tuple[str, ...]] = ("policy",)

    def __init__(self, settings: ModelSettings) -> None:
        self.policy = make_policy(settings)
        self.search = Search() if settings.goal == "find_winner" else None
        self.limits = Limits(settings, self._unlimited) if settings.limits else None

    def state(self) -> State:
        return super().state() | {name: part.state() for name, part in self._parts.items()}

    def restore(self, state: State) -> None:
        super().restore(state)
        for name, part in self._parts.items():
            if name in state:
                part.restore(state[name])

    def appraise(self, offer: Offer, known: Appraisal | None = None) -> Appraisal:
        """The policy's own appraisal may be `known`."""
        found = self._unlimited(offer, known)
        return self.limits.steer(offer, found) if self.limits else found

    def bounded(
        self, offer: Offer, appraisal: Appraisal, settings: ModelSettings, baseline: int
    ) -> Floats:
        """Each arm's chance outside the holdout, with epsilon and the shares."""
        free = chances(appraisal, settings.epsilon)
        if not settings.shares:
            return free

        def among(fewer: Offer) -> Floats:
            return chances(self.appraise(fewer), settings.epsilon)

        return Shares(settings.shares).bounded(offer, free, among, baseline)

    def teach(
        self, outcomes: Sequence[Outcome], objective: Objective, together: bool, are_past: bool
    ) -> list[Lesson]:
        """Those that `are_past` were made under other settings."""
        found = [valued(outcome, objective) for outcome in outcomes]
        known = [outcome for outcome in found if outcome]
        learn = self.policy.learn
        lessons = self.policy.learn_together(known) if together else list(map(learn, known))
        if self.search:
            self.search.learn(known)
        if self.limits and outcomes:
            aims = {name: objective.of(name) for name in self.limits.models}
            by_metric = {
                name: [own for outcome in outcomes if (own := valued(outcome, aim))]
                for name, aim in aims.items()
            }
            self.limits.learn(by_metric, are_past)
            self.limits.coverage.note(known, by_metric)
        if len(known) == len(found):
            return lessons
        rest = iter(lessons)
        return [next(rest) if outcome else Lesson() for outcome in found]

    def notices(self) -> list[Notice]:
        return self.policy.notices() + (self.limits.notices() if self.limits else [])

    @property
    def _parts(self) -> dict[str, Stateful]:
        parts = {"search": self.search, "limits": self.limits}
        return {name: part for name, part in parts.items() if part}

    def _unlimited(self, offer: Offer, known: Appraisal | None = None) -> Appraisal:
        found = known or self.policy.appraise(offer)
        return found._replace(chances=self.search.chances(offer.arms)) if self.search else found
