"""Keeps the means of some metrics in bounds, and earns the most that those allow.

Each limited metric has a model of its own, and each bound a price (Agrawal and Devanur 2016). The
prices are those at which recent offers would just keep the bounds, so they are right before any
report of their effect has come. What has been spent beyond a bound is a debt, which lowers the aim
until it is paid.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from polyarm.numeric import Floats, Ints
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.base import Appraisal
from polyarm.policies.steering import prices
from polyarm.policies.steering.coverage import Coverage
from polyarm.policies.steering.prices import HELD, HIGH, LOW, MERIT, OWN, USES, Sample
from polyarm.policies.steering.shares import Shares
from polyarm.state import State, Stateful
from polyarm.wire.settings import ModelSettings

_OFFERS, _MOST_ARMS = 128, 4096
"""The most that the sample holds."""

_SAMPLE_EVERY, _PRICE_EVERY = 4, 32
"""In decisions, once there have been many."""

_PAID_OVER, _SOONEST = 0.1, 200
"""A debt is paid over this share of the decisions so far, or so many."""

_CALM = 50
"""A noisy metric's takes longer, so that one rare event moves the aim by about 1 in this many."""

_MOST_CREDIT = 0.1
"""Of a bound: how far past it the aim may go on what was saved while it did not bind."""

_BY_DOUBT, _BY_SPREAD = 0.08, 0.003
"""The temperature, from the optimism about the likely arms and from the spread of the scores."""

_TOLERANCE, _ENOUGH_TO_WARN = 0.05, 100
_DOUBT, _VIEWS = 2, 3


class Limits(Stateful):
    """Each bound is a metric, a sign and a ceiling, so that sign × mean ≤ ceiling.

    `accounts` has each one's decisions, the sum of their excesses over it, the sum of the squares,
    and its debt. They run from the time `since`. `sample` has each offer's weight, arms and view.
    """

    saved = (
        *("bounds", "accounts", "since", "latest", "sample", "seen", "priced_at"),
        *("prices", "temperature", "best", "coverage"),
    )

    def __init__(self, settings: ModelSettings, appraise: Callable[[Offer], Appraisal]) -> None:
        """`appraise` gives the choice that there would be with no limit."""
        self._settings, self._appraise, limits = settings, appraise, settings.limits or {}
        self.models = {name: Auto(settings.dimension, robust=False) for name in sorted(limits)}
        self.bounds: list[list[Any]] = [
            [name, sign, sign * bound]
            for name in self.models
            for sign, bound in ((1, limits[name].get("max")), (-1, limits[name].get("min")))
            if bound is not None
        ]
        self.accounts: Floats = np.zeros((len(self.bounds), 4))
        self.since = self.latest = self.seen = self.priced_at = 0
        self.sample: dict[str, list[Any]] = {}
        self.prices: Floats = np.zeros(len(self.bounds))
        self.best: Floats = np.full(len(self.bounds), -np.inf)
        self.temperature, self.coverage = 1.0, Coverage()

    def state(self) -> State:
        models = {name: model.state() for name, model in self.models.items()}
        return super().state() | {"models": models}

    def restore(self, state: State) -> None:
        """The state may have had other bounds, and more metrics. `reprice` must follow then."""
        bounds, blank = self.bounds, self.accounts
        super().restore(state)
        for name, model in self.models.items():
            model.restore(state["models"][name])
        if self.bounds != bounds:
            places = [_VIEWS + 2 * list(state["models"]).index(name) for name in self.models]
            rows = [*range(_VIEWS), *(place + k for place in places for k in (0, 1))]
            self.sample = {key: [*held[:2], held[2][rows]] for key, held in self.sample.items()}
            self.bounds, self.accounts, self.since = bounds, blank, self.latest
            self.prices, self.best = np.zeros(len(bounds)), np.full(len(bounds), -np.inf)

    def steer(self, offer: Offer, appraisal: Appraisal) -> Appraisal:
        if not self.prices.any():
            return appraisal
        table = self._table(self._view(offer, appraisal))
        return appraisal._replace(chances=prices.priced(table, self.prices, self.temperature))

    def learn(self, outcomes: Mapping[str, Sequence[Outcome]], are_past: bool) -> None:
        """By metric. Those that `are_past` were not made under these bounds, and owe nothing."""
        for name, own in outcomes.items():
            if len(own) == 1:
                self.models[name].learn(own[0])
            else:
                self.models[name].learn_together(own)
            self.latest = max([self.latest, *(o.decided_at for o in own if not o.is_imported)])
        if are_past:
            self.since = self.latest
        for k, (name, sign, ceiling) in enumerate(self.bounds):
            for outcome in outcomes[name]:
                if outcome.decided_at > self.since and not outcome.is_imported:
                    self._charge(k, outcome, sign, ceiling)
        new = max(([o for o in own if o.replaces is None] for own in outcomes.values()), key=len)
        every, before = min(1 + self.seen // _OFFERS, _SAMPLE_EVERY), self.seen
        self.seen += len(new)
        if offers := [o.whole for o in new[-before % every :: every] if o.whole]:
            self._add_to_sample(offers[-_OFFERS:])
            if self.seen - self.priced_at >= min(self.seen // 16, _PRICE_EVERY):
                self.reprice()

    def reprice(self) -> None:
        if not self.sample:
            return
        weights, offers, views = zip(*self.sample.values(), strict=True)
        sizes, view = np.fromiter(map(len, offers), np.int64), np.hstack(views)
        table, starts = self._table(view), np.append(0, sizes.cumsum())
        self._add_mixing(table, offers, starts)
        shares = np.array(weights) / sum(weights)
        each = np.repeat(shares, sizes)

        def spread(row: Floats) -> float:
            ranges = np.maximum.reduceat(row, starts[:-1]) - np.minimum.reduceat(row, starts[:-1])
            return float(shares @ ranges)

        chances = prices.all_priced(
            Sample(table, starts, shares, 0.0, self.temperature), self.prices
        )
        doubt, reach = float(each @ (chances * view[_DOUBT])), spread(table[MERIT])
        self.temperature = _BY_DOUBT * doubt + _BY_SPREAD * reach + 1e-100
        ceilings = np.array([ceiling for *_, ceiling in self.bounds], np.float64)
        reaches = np.array([spread(row) for row in table[USES + 1 :: 2]]) + 1e-3 * np.abs(ceilings)
        units = (reach + self.temperature) / reaches.clip(1e-100)
        counts, _, squares, debts = self.accounts.T
        noises = squares / (counts * ceilings**2).clip(1e-100)
        horizons = np.clip(_CALM * noises, _PAID_OVER * counts, counts).clip(_SOONEST)
        sample = Sample(table, starts, shares, self._settings.epsilon, self.temperature)
        targets, twins = ceilings - debts / horizons, self._twins
        for k, twin in enumerate(twins):
            if debts[k] < debts[twin]:  # of a metric's min and max, the one in debt has its way
                targets[k] = max(targets[k], -targets[twin])
        self.prices = prices.solve(sample, units, targets, self.prices, twins)
        is_slack = self.prices < 10 * prices.CHEAPEST * units
        debts[is_slack] = debts.clip(-_MOST_CREDIT * np.abs(ceilings) * horizons)[is_slack]
        uses = prices.mean_uses(sample, self.prices)
        is_short = (self.prices > 0.1 * prices.DEAREST * units) & (uses > ceilings + reaches / 1000)
        self.best = np.where(is_short, uses, -np.inf)
        self.priced_at = self.seen

    def notices(self) -> list[Notice]:
        found = self.coverage.notices(self.models)
        for (name, sign, ceiling), best, account in zip(
            self.bounds, self.best.tolist(), self.accounts.tolist(), strict=True
        ):
            count, excess, squares, debt = account
            slack = _TOLERANCE * abs(ceiling) * count
            noise = 3 * max(squares - excess**2 / max(count, 1), 0) ** 0.5
            bound = f"its {'max' if sign > 0 else 'min'} of {sign * ceiling:.4g}"
            if count < _ENOUGH_TO_WARN or excess <= 0:
                continue
            if best > ceiling:
                cause = (
                    f"No choice of arms can keep {name!r} to {bound}. The nearest, about "
                    f"{sign * best:.4g}, is being made. Loosen the limit, or add an arm that keeps "
                    "it. Epsilon, the holdout and shares count towards it too."
                )
            elif debt > max(slack, noise):
                cause = (
                    f"The mean of {name!r} is {sign * (ceiling + excess / count):.4g}, past "
                    f"{bound}. The model is making up for it, as far as it can."
                )
            else:
                continue
            found.append(Notice("limit_exceeded", cause))
        return found

    @property
    def _twins(self) -> list[int]:
        """For each bound, the other one of its metric, or else itself."""
        places = {(name, sign): k for k, (name, sign, _) in enumerate(self.bounds)}
        return [places.get((name, -sign), k) for (name, sign), k in places.items()]

    def _charge(self, k: int, outcome: Outcome, sign: int, ceiling: float) -> None:
        now, is_new = sign * outcome.reward - ceiling, outcome.replaces is None
        then = 0.0 if outcome.replaces is None else sign * outcome.replaces - ceiling
        self.accounts[k] += is_new, now - then, now * now - then * then, now - then

    def _view(self, offer: Offer, appraisal: Appraisal) -> Floats:
        """By arm: MERIT, OWN and the optimism in the first, then each metric's mean and doubt."""
        count, own = len(offer.arms), appraisal.chances
        assert own is not None
        merits = appraisal.scores(count, -1)
        rows = [merits, own, merits - appraisal.estimates]
        for model in self.models.values():
            found = model.appraise(offer)
            rows += [found.estimates, found.scores(count, -1) - found.estimates]
        return np.array(rows)

    def _table(self, view: Floats) -> Floats:
        table, names = np.zeros((USES + 2 * len(self.bounds), view.shape[1])), list(self.models)
        table[MERIT], table[OWN], table[HIGH] = view[MERIT], view[OWN], 1.0
        for k, (name, sign, ceiling) in enumerate(self.bounds):
            means, doubts = view[_VIEWS + 2 * names.index(name) :][:2]
            table[USES + 2 * k] = uses = sign * means
            table[USES + 2 * k + 1] = _least(uses, doubts) if ceiling > 0 else uses - doubts
        return table

    def _add_mixing(self, table: Floats, offers: Sequence[list[str]], starts: Ints) -> None:
        settings = self._settings
        if not (settings.shares or settings.holdout):
            return
        for arms, start in zip(offers, starts.tolist(), strict=False):
            baseline = settings.baseline_among(arms)
            table[HELD, start + baseline] = settings.holdout
            if settings.shares:
                bounds = Shares(settings.shares).of(arms, baseline)
                table[[LOW, HIGH], start : start + len(arms)] = bounds

    def _add_to_sample(self, offers: Sequence[Offer]) -> None:
        """As the models now see them."""
        fresh, fading = set[str](), 1 - 1 / min(max(self.seen / 4, 2), _OFFERS / 2)
        for held in self.sample.values():
            held[0] *= fading ** len(offers)
        for offer in offers:
            weight, _, view = self.sample.pop(key := _digest(offer), (0.0, None, None))
            view = view if key in fresh else self._view(offer, self._appraise(offer))
            self.sample[key] = [weight + 1, offer.arms, view]
            fresh.add(key)
        size = sum(len(arms) for _, arms, _ in self.sample.values())
        while len(self.sample) > _OFFERS or (size > _MOST_ARMS and len(self.sample) > 1):
            size -= len(self.sample.pop(next(iter(self.sample)))[1])


def _least(uses: Floats, doubts: Floats) -> Floats:
    """A lower bound in logs, since costs differ by factors: no doubt makes a dear arm look free."""
    return np.asarray(uses * np.exp(-doubts / uses.clip(1e-100)))


def _digest(offer: Offer) -> str:
    numbers = b"" if offer.vectors is None else offer.vectors.tobytes()
    named = orjson.dumps([offer.arms, offer.context, offer.features], dict, orjson.OPT_SORT_KEYS)
    return f"{zlib.crc32(named + numbers):x}"
