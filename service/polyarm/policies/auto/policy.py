"""`auto`: Bayesian least squares over time, with a membership set on top when the noise allows.

A reward is split by `tails`, filed under the time of its decision, and learned by `belief` at a
fixed cost. `offers` adds the features that the offers themselves show. When `pace` says so, the
belief is reviewed: its levels, its priors and its weights are solved afresh. While the `window`
still holds every reward, they are also refitted with better scales. `drift` drops the past if the
weights have changed, `edges` keeps the set, and `bases` gives the belief columns for curves.
`flexible` forecasts with no line at all, and has the mixture weight that it has earned. `draw`
turns all that into each arm's chance.

>>> policy = Auto(dimension=None)
>>> offer = Offer(["a", "b"], context={"device": "phone"}, features=[{}, {}])
>>> for arm, reward in [(0, 0), (1, 1)] * 5:
...     _ = policy.learn(Outcome(offer.only(arm), reward))
>>> int(policy.scores(offer).argmax())
1
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from polyarm.features.parts import Parts
from polyarm.features.standard import Reshape, Rows, StandardFeatures
from polyarm.numeric import Bools, Floats
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.auto import draw, drift, edge_review, edges, explain, relearn, upgrade
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.flexible.bases import Bases
from polyarm.policies.auto.flexible.model import Flexible
from polyarm.policies.auto.linear.sums import pooled, terms
from polyarm.policies.auto.offers import Offers
from polyarm.policies.auto.pace import Pace
from polyarm.policies.auto.tails import RUN, Tails, can_split
from polyarm.policies.auto.window import SIZE, Window
from polyarm.policies.base import Appraisal, Diagnosis, Lesson, Policy, Shadow, Weight
from polyarm.state import State

_FEW = 4
"""Fewer rewards are quicker to learn one by one."""


class Auto(Policy):
    saved = (
        *("features", "belief", "tails", "window", "edges", "drift", "pace"),
        *("learned", "count", "in_use", "next_refit", "restarts", "last_restart", "forgotten"),
        *("flexible", "bases", "offers"),
    )

    formerly = (("next_refit", "next_overhaul"), ("bases", "scouts"))

    def __init__(self, dimension: int | None, robust: bool = True) -> None:
        """Unless it is `robust`, extreme rewards count in full."""
        self.features = StandardFeatures(dimension)
        self.tails = Tails(robust)
        self.belief = Belief(self.features, self.tails)
        self.window = Window(1 + (dimension or 0))
        self.edges = edges.Edges()
        self.drift = drift.Drift()
        self.pace = Pace()
        self.flexible = Flexible(self.features, self.belief)
        self.bases = Bases(self.features)
        self.offers = Offers()
        self.learned = 0
        self.count = self.in_use = 0  # the rewards that the belief rests on, and their decisions
        self.next_refit = 1
        self.restarts = self.last_restart = 0
        self.forgotten = -math.inf  # decisions made before this time were in another world

    def restore(self, state: State) -> None:
        is_old = upgrade.is_old(state)
        super().restore(upgrade.convert(state, self.features.dimension) if is_old else state)
        if is_old and self.count:
            self._refit()

    def appraise(self, offer: Offer) -> Appraisal:
        raw, parts = self.features.read(self.offers.described(offer))
        rows = self.features.scaled(raw)
        ask = (
            partial(self.flexible.opinion, rows, parts, offer.arms)
            if self.flexible.has_weight
            else None
        )
        doubt = self.drift.doubt
        if doubt and self.flexible.leads:
            doubt = 0.0
        return draw.appraise(self.features, self.belief, self.edges, rows, doubt, ask)

    def appraise_alike(self, offers: Sequence[Offer]) -> list[Appraisal] | None:
        if self.flexible.has_weight or self.edges.active:
            return None
        raw = self.features.read_alike([self.offers.described(offer) for offer in offers])
        rows = raw and self.features.scaled(raw)
        return rows and draw.appraise_all(self.features, self.belief, rows, self.drift.doubt)

    def learn(self, outcome: Outcome) -> Lesson:
        if not self._is_news(outcome):
            return Lesson()
        lesson, is_due = self._learn(self._described(outcome))
        self._keep_up(is_due, can_split(outcome))
        return lesson

    def learn_together(self, outcomes: Sequence[Outcome]) -> list[Lesson]:
        """Clicks and the like go in as arrays, and the belief is reviewed after them."""
        lessons, start = list[Lesson](), 0
        while start < len(outcomes):
            if self.tails.inflated and not self.edges.active and len(outcomes) - start >= _FEW:
                # A young model changes fast, so it takes no more at once than it has had.
                block = outcomes[start : start + min(max(self.count, _FEW), SIZE // 2)]
                self._learn_block([self._described(o) for o in block if self._is_news(o)])
                lessons += [Lesson()] * len(block)
            else:
                lessons.append(self.learn(outcomes[start]))
            start = len(lessons)
        return lessons

    def names(self) -> list[str]:
        return self.features.names()

    def weights(self, start: int, stop: int) -> list[Weight]:
        return explain.weights(self.features, self.belief, start, stop)

    def uncertainty(self) -> float:
        return explain.uncertainty(self.features, self.belief, self.edges)

    def shadow(self) -> Shadow | None:
        has_weight = self.flexible.has_weight
        return None if has_weight else explain.shadow(self.features, self.belief, self.edges)

    def diagnosis(self) -> Diagnosis:
        history = self.in_use, self.restarts, self.last_restart
        found = explain.diagnose(self.belief, self.tails, self.edges, self.window, *history)
        return explain.with_flexible(found, self.features, self.flexible)

    def notices(self) -> list[Notice]:
        return self.features.notices()

    @property
    def _has_features(self) -> bool:
        """Without any, the arms' levels are the whole model."""
        return len(self.features.pairs) > 1

    def _is_news(self, outcome: Outcome) -> bool:
        return outcome.decided_at >= self.forgotten and outcome.replaces != outcome.reward

    def _described(self, outcome: Outcome) -> Outcome:
        self.offers.note(outcome)
        return self.offers.played(outcome)

    def _learn(self, outcome: Outcome) -> tuple[Lesson, bool]:
        """Return also whether a review is due."""
        if outcome.replaces is None:
            raw, (parts,) = self._observe([outcome])
        else:
            raw, parts = self.features.read(outcome.played)
        row = self.features.scaled(raw)
        forecast, surprise, excess = self._absorb(outcome, raw, row)
        tamed = outcome.reward - (1 - self.belief.kept) * excess
        self.flexible.learn(outcome, tamed, row, parts, forecast)
        lesson = self._cut(outcome, row) if self.edges.active else Lesson()
        return lesson, self._is_due(surprise, outcome.decided_at)

    def _learn_block(self, outcomes: list[Outcome]) -> None:
        plain, others = list[Outcome](), list[Outcome]()
        for outcome in outcomes:
            is_single = outcome.replaces is None and outcome.decisions == 1
            (plain if is_single else others).append(outcome)
        is_due = bool(plain) and self._absorb_all(plain)
        for outcome in others:
            is_due |= self._learn(outcome)[1]
        self._keep_up(is_due, was_split=False)

    def _absorb_all(self, outcomes: list[Outcome]) -> bool:
        belief, (raw, parts) = self.belief, self._observe(outcomes)
        facts = np.array([(o.reward, o.weight, o.decided_at, o.defaulted) for o in outcomes], float)
        rows, (rewards, weights, times, defaulted) = self.features.scaled(raw), facts.T.copy()
        excesses = self.tails.excesses(rewards, rewards) * (1 - defaulted)
        self.window.extend(raw, facts, excesses)
        belief.widen(float(rewards.min()), float(rewards.max()))
        cores = rewards - belief.centre - excesses
        means, variances = belief.absorb_all(rows, times, weights, cores, excesses)
        targets, variances = cores + belief.kept * excesses, 1 + variances
        errors = targets - means
        belief.arm_noise.note_all(rows.slots, errors, variances, belief.sigma)
        self.flexible.learn_all(
            outcomes, belief.centre + targets, rows, parts, belief.centre + means
        )
        surprises = errors / (belief.sigma * np.sqrt(variances))
        return any(map(self._is_due, surprises.tolist(), times.tolist()))

    def _is_due(self, surprise: float, time: float) -> bool:
        belief = self.belief
        is_due = self.pace.is_due(surprise, self.count, belief.stride, belief.timeline.behind(time))
        return is_due or bool(surprise and not belief.variance and belief.has_varied)

    def _keep_up(self, is_due: bool, was_split: bool) -> None:
        run = abs(self.tails.run) if was_split and not self.tails.inflated else 0
        if run == RUN:
            relearn.make_whole(self.belief, self.features, self.window, RUN)
            is_due = True
        # A refit lays out new buckets, and would blur a jump that has yet to be fitted.
        if self.count >= self.next_refit and not 0 < run <= RUN:
            self._refit()
        elif is_due:
            self._review()
        if self.drift.doubting and self.learned >= self.drift.next_test:
            self._restart(self.drift.test(self.window.times, self._evidence, self.learned))

    def _observe(self, outcomes: list[Outcome]) -> tuple[Rows, Sequence[Parts | None]]:
        before = self.features.plain_columns
        raw, parts, reshape = self.features.observe([outcome.played for outcome in outcomes])
        if reshape:
            self._reshape(reshape)
            self.flexible.remap(reshape, before)
        if self.bases.has_found:
            self.bases.has_found = False
            relearn.with_new_shapes(self.belief, self.features, self.window)
            self._review()
        self.learned += len(outcomes)
        self.count += len(outcomes)
        self.in_use += sum(outcome.decisions for outcome in outcomes)
        return raw, parts

    def _reshape(self, reshape: Reshape) -> None:
        """A set survives only if it spans the shared weights alone, and those have not moved."""
        unmoved = np.array_equal(reshape.columns.pairs, np.arange(self.edges.origin.size))
        if not (unmoved and self.edges.origin.size == self.belief.posterior.mean.size):
            self.edges.drop()
        self.belief.remap(reshape)
        self.window.remap(reshape)

    def _absorb(self, outcome: Outcome, raw: Rows, row: Rows) -> tuple[float, float, float]:
        """Return the reward's forecast, its error in standard deviations, and its excess."""
        belief, tails, slot = self.belief, self.tails, row.slots.item()
        time, target = float(outcome.decided_at), outcome.reward - belief.centre
        mean, variance = belief.posterior.predict(self.features.pairs, row)
        error, excess = target - mean - belief.timeline.offset(slot, time), 0.0
        forecast = outcome.reward - error
        if can_split(outcome):
            usual = belief.kept * belief.fitted_excess(row).item() if belief.kept else 0.0
            excess = tails.split(outcome.reward, error + usual, 1 + variance)
        error -= (1 - belief.kept) * excess

        added = terms(outcome.weight, target - excess, excess)
        if outcome.decisions > 1:
            mean_of = np.array([outcome.reward]), np.array([outcome.decisions])
            added = pooled(added[None], *mean_of)[0]
        if outcome.replaces is None:
            self.window.append(raw, outcome, excess)
        else:
            before = self.window.correct(raw, outcome, excess)
            if before is None:
                old = np.array([outcome.replaces])
                errors = old if tails.inflated else old - forecast
                before = tails.excesses(old, errors).item() if outcome.earlier else 0.0
            added -= terms(outcome.weight, outcome.replaces - belief.centre - before, before)
        belief.widen(outcome.reward, outcome.reward)
        # A jump begins with an extreme, so the first of a run gets a bucket of its own.
        belief.absorb(
            row, time, added, apart=excess != 0 and abs(tails.run) == 1 and not tails.inflated
        )
        if slot >= 0:
            foreseen = error if self.count > 1 else 0.0
            belief.arm_noise.note(slot, foreseen, 1 + variance, belief.sigma)
        return forecast, error / (belief.sigma * math.sqrt(1 + variance)), excess

    def _cut(self, outcome: Outcome, row: Rows) -> Lesson:
        x = self.features.flat(row, self.edges.origin.size)[0]
        cut = self.edges.learn(x, outcome.reward - self.belief.centre)
        return Lesson(cut.cuts, cut.contradiction)

    def _review(self) -> None:
        belief, known = self.belief, self.belief.changes.times.copy()
        if factors := self.features.rescale():
            belief.rescale(*factors)
            self.edges.drop()
        relearn.resplit(belief, self.tails, self.features, self.window)
        belief.review(self.pace.interval(self.count, belief.stride))
        self._follow_review(known)

    def _follow_review(self, known: Floats) -> None:
        """`known` are the times of the jumps from before it."""
        self.pace.restart()
        self.flexible.follow_scales()
        if self.belief.tail_matters:
            self.edges.drop()
        times = self.belief.changes.times
        if times.size and times.max() > known.max(initial=-math.inf):
            self.edges.drop()
            if self._has_features and times.max() >= self.window.times.min():
                self.drift.suspect(float(times.max()), self.learned)

    def _refit(self) -> None:
        """What is too slow for every review: new scales, the shape of the noise, a slow drift."""
        window, known = self.window, self.belief.changes.times.copy()
        self.next_refit = self.count + min(max(self.count // 4, 1), SIZE)
        self.tails.classify(window.samples, window.whole)
        if window.whole:
            self.edges.drop()
            relearn.from_window(self.belief, self.tails, self.features, window)
            self._follow_review(known)
        else:
            relearn.measure(self.belief, self.tails, self.features, window)
            self._review()
        edge_review.review(self.edges, self.features, self.belief, self.tails, window, self.learned)
        if self._has_features and self.count > SIZE // 4:
            self._restart(self.drift.search(window.times, self._evidence))
        if self._has_features and self.belief.variance:
            self._look_beyond_the_line()

    def _look_beyond_the_line(self) -> None:
        belief, window, raw = self.belief, self.window, self.window.rows()
        rows = self.features.scaled(raw)
        errors = belief.targets(window.rewards, window.excesses) - belief.fitted(rows, window.times)
        self.flexible.review(window, rows, errors)
        self.bases.review(window, raw, errors, belief.variance, self.learned)

    def _evidence(self, after: Bools) -> float:
        return drift.evidence(self.features, self.belief, self.window, self.tails.inflated, after)

    def _restart(self, keep: Bools | None) -> None:
        if keep is None or self.flexible.leads:
            return
        self.window.restart(keep)
        self.window.excesses[:] = 0.0
        self.count, self.forgotten = self.window.size, float(self.window.times.min())
        self.restarts, self.last_restart = self.restarts + 1, self.learned - self.count
        self.in_use = int(self.window.counts.sum())
        self.belief.forget_changes()
        self.flexible.forget_before(self.forgotten)
        self.drift.clear()
        self._refit()
