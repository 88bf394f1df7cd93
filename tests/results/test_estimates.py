"""The estimates, on logs whose truth is known. `load_tests/results.py` has the long form."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from load_tests import logs, results
from load_tests.mixed_worlds import INGREDIENTS, Mix
from polyarm.results import arrivals, buckets
from polyarm.results.evidence import Background, Waiting
from polyarm.results.ledger import Ledger
from polyarm.results.report import Report
from polyarm.results.sums import Seen
from polyarm.simulator.traffic import Clicks
from tests.support.made_logs import SECOND, log, looks, report


def judged(case, seed, rounds, looks=1):
    case = case._replace(world=replace(case.world, rounds=rounds))
    return results.judge(logs.record(case, seed), case.world.reporting.window, looks)


def mean_of(runs, name):
    return np.mean([value for run in runs for value in run[name]])


def assert_covers(found, **truth):
    for arm in found.arms:
        assert arm.low <= truth[arm.id] <= arm.high, arm
        assert arm.high - arm.low < 0.6 * max(truth.values()), arm


def test_intervals_cover_the_truth_in_autos_own_logs():
    runs = []
    for place, name in enumerate(("steady", "day-night", "slow-clicks", "shop")):
        seeds = range(3 * place, 3 * place + 3)  # the worlds would share one seed's luck
        runs += [judged(logs.CASES[name], seed, 6000) for seed in seeds]
    assert mean_of(runs, "means covered") >= 0.9 and mean_of(runs, "differences covered") >= 0.9
    assert mean_of(runs, "lifts covered") >= 0.8
    assert mean_of(runs, "means' width") < 0.1


@pytest.mark.parametrize("arms", [5, 25])
def test_equal_arms_get_no_winner_and_no_lift_however_often_one_looks(arms):
    case = logs.Case(Clicks((0.1,) * arms).world(""))
    runs = [judged(case, seed, 4000, looks=16) for seed in range(4)]
    assert mean_of(runs, "winner") == mean_of(runs, "false lift") == 0


def test_worlds_that_mix_what_misleads_get_no_false_claim():
    mixes = [Mix(number) for number in range(0, 24, 2)]
    assert set().union(*(mix.has for mix in mixes)) == set(INGREDIENTS)
    runs = [judged(mix.case(), mix.number, 4000, looks=8) for mix in mixes]
    for claim in ("false winner", "false lift", "false segment", "mismatch"):
        assert mean_of(runs, claim) == 0, claim
    assert mean_of(runs, "differences covered") >= 0.9


def test_an_arm_that_was_given_up_is_as_well_known_as_its_tries_allow():
    def world(_, time):
        chance = 0.06 if time < 0.2 else 0.008
        return {}, [1 - chance, chance], [0.3, 0.28]

    found = report(log(20_000, world))
    rare = next(arm for arm in found.arms if arm.id == "b")
    assert rare.high - rare.low < 1.25 * 2 * 1.96 * (0.28 * 0.72 / rare.decisions) ** 0.5
    assert found.winner is None and "find_winner" in found.verdict


@pytest.mark.parametrize(
    ("size", "clicks", "goal"), [(100, 55, "earn"), (20_000, 6310, "find_winner")]
)
def test_each_goal_proves_sooner_with_the_samples_that_it_leaves(size, clicks, goal):
    """The other arm has 30%. The lead is 3.7 standard errors in the first, and 3.4 in the next."""
    rows = list(log(2 * size, lambda *_: ({}, [0.5, 0.5], [0, 0])))
    for k, row in enumerate(rows):
        rate, place = (clicks / size, 0.3)[k % 2], k // 2
        paid = int((place + 1) * rate) - int(place * rate)
        rows[k] = row._replace(arm="ab"[k % 2], reward=float(paid))
    for each in ("earn", "find_winner"):
        assert next(looks(rows, 10**9, goal=each)).winner == ("a" if each == goal else None)


def test_an_arm_shown_by_day_is_not_the_better_for_it():
    def world(_, time):
        is_day = int(10 * time) % 2
        return {}, [0.9, 0.1] if is_day else [0.1, 0.9], np.array([0.05, 0.08]) * (1 + 2 * is_day)

    found = report(log(30_000, world))
    observed = {arm.id: arm.observed for arm in found.arms}
    assert observed["a"] > observed["b"] and found.winner == "b"
    assert_covers(found, a=0.1, b=0.16)


@pytest.mark.parametrize("shown", ["category", "number", "another system's secret", "list"])
def test_an_arm_shown_to_keen_users_is_not_the_better_for_it(shown):
    def world(rng, _):
        keen = rng.random() < 0.5
        size = keen + rng.random()
        contexts = {"category": {"keen": keen}, "number": {"size": size}, "list": {"v": [size]}}
        rates = np.array([0.1, 0.2]) + 0.4 * keen
        return contexts.get(shown, {}), [0.9, 0.1] if keen else [0.1, 0.9], rates

    found = report(log(10_000, world, is_foreign=shown.endswith("secret")))
    assert found.arms[0].observed < found.arms[1].observed and found.winner == "b"
    assert_covers(found, a=0.3, b=0.4)
    assert found.lift.low <= -0.0 <= found.lift.high


def test_two_features_that_matter_together():
    def world(rng, _):
        x, y = (rng.random(2) < 0.5).tolist()
        liked = np.array([x != y, x == y])
        return {"x": x, "y": y}, 0.02 + 0.96 * liked, np.array([0.1, 0.2]) + 0.3 * liked

    assert_covers(report(log(20_000, world)), a=0.25, b=0.35)


def test_an_arm_that_some_users_never_get_has_no_mean():
    def world(rng, _):
        size = rng.random()
        chance = float(np.clip(10 * size - 4.5, 1e-9, 1 - 1e-9))
        return {"v": [size]}, [chance, 1 - chance], [size > 0.5, size < 0.5]

    found = report(log(5000, world))
    assert [arm.mean for arm in found.arms] == [None, None] and found.lift is None
    assert "epsilon" in found.verdict


def test_arms_are_compared_only_while_both_were_offered():
    def rows():
        rng = np.random.default_rng(0)
        for time in range(1, 20_000):
            arms, rate = (("old", "new"), 0.3) if time > 15_000 else (("old", "gone"), 0.05)
            paid = float(rng.random() < rate)
            yield Seen(time * SECOND, arms[time % 2], arms, {}, 0.5, paid)

    found = report(rows())
    chances = {arm.id: arm.chance_best for arm in found.arms}
    assert found.winner is None and chances["gone"] is None and 0.02 < chances["new"] < 0.98


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e3, 1e9), (-2, -5)])
def test_the_rewards_units_change_nothing(scale, offset):
    rows = list(log(3000, lambda *_: ({}, [0.7, 0.3], [0.3, 0.5])))
    plain, moved = report(rows), report(r._replace(reward=r.reward * scale + offset) for r in rows)
    assert moved.winner == ("b" if scale > 0 else "a") and not moved.as_rates
    assert moved.lift.high - moved.lift.low == pytest.approx(
        abs(scale) * (plain.lift.high - plain.lift.low), rel=0.05
    )


@pytest.mark.parametrize("batch", [1, 3000])
def test_clicks_that_are_still_to_come_are_allowed_for(batch):
    """The arm b is shown late, when few of its clicks are in."""

    def world(_, time):
        return {}, [0.2, 0.8] if time > 0.8 else [0.98, 0.02], [0.3, 0.4]

    def as_reported(row, rng=np.random.default_rng(1)):  # noqa: B008
        comes = row.time / SECOND + (rng.exponential(2000) if batch == 1 else 0)
        comes = batch * np.ceil(comes / batch) * SECOND
        has_come = row.reward and comes < 20_000 * SECOND
        return (
            row._replace(reward=1.0, delay=int(comes - row.time))
            if has_come
            else row._replace(reward=None)
        )

    runs = [report(map(as_reported, log(20_000, world, seed)), default=0.0) for seed in range(12)]
    arms = [(arm, {"a": 0.3, "b": 0.4}[arm.id]) for found in runs for arm in found.arms]
    assert np.mean([arm.low <= truth <= arm.high for arm, truth in arms]) >= 0.9
    assert max(arm.high - arm.low for arm, _ in arms) < 0.24
    assert min(found.pending for found in runs) > 12_000


def test_with_no_default_the_early_successes_do_not_count_alone():
    rows = log(10_000, lambda _, time: ({}, [0.1, 0.9] if time > 0.8 else [0.9, 0.1], [0.2, 0.2]))
    found = report(
        r if r.reward or r.time < 8000 * SECOND else r._replace(reward=None) for r in rows
    )
    assert_covers(found, a=0.2, b=0.2)


def test_the_ledger_is_bounded_whatever_comes():
    ledger, rng = Ledger(), np.random.default_rng(0)
    for time in rng.permutation(20_000).tolist():
        context = {f"f{time % 300}": time % 7, "id": str(time), "n": float(time)}
        ledger.note(Seen(time * SECOND, str(time), (str(time), "x"), context, 0.5, time % 2))
    ledger.flush()
    assert ledger.cells.nbytes + ledger.pairs.nbytes < 20e6 and ledger.sizes.sum() == 20_000
    assert ledger.sizes.max() < 20_000 / 5


def test_buckets_end_at_midnight():
    day, spans, sizes = 86_400 * SECOND, np.zeros((0, 2), np.int64), np.zeros(0)
    times = np.arange(0, 30 * day, day // 1000)
    for end in range(500, times.size + 1, 500):
        spans, _ = buckets.widened(spans, sizes, times[end - 500 : end], 96)
        sizes = np.bincount(buckets.find(spans, times[:end])).astype(float)
    assert (spans[:, 0] // day == spans[:, 1] // day).all()


def test_the_longest_silences_are_kept_in_any_order():
    times = np.concatenate([np.arange(100), 10_000 + np.arange(100)])
    bursts = np.zeros((0, 2), np.int64)
    for part in np.array_split(np.random.default_rng(0).permutation(times), 7):
        bursts = arrivals.with_times(bursts, part)
    assert (bursts[1:, 0] - bursts[:-1, 1]).max() == 10_000 - 99


@pytest.mark.parametrize("seed", range(60))
def test_any_log_gives_an_answer(seed):
    rng = random.Random(seed)
    arms = [str(k) for k in range(rng.choice([1, 2, 5, 40, 1500]))]
    scale, offset = rng.choice([(1, 0), (1, 0), (1e-200, 0), (1e17, 0), (1, -1e15), (0, 3)])
    values = [None, "", "a\0", "b", True, 0, 1e18, -1e-300, 10**18, [1], {"x": 1}, "long" * 40]
    makers = [
        lambda: rng.choice(values),
        rng.random,
        lambda: rng.choice("ab"),
        lambda: str(rng.random()),
    ]
    features = {str(k or ""): rng.choice(makers) for k in range(rng.choice([0, 1, 3, 80]))}
    ledger, times, default = Ledger(), rng.choice([1, 10**3, 10**15]), rng.choice([None, 0, -1])
    chances = rng.choice([[None], [1.0], [0.5], [None, 0.5, 1e-300, 1.0], [1 / len(arms)]])
    for _ in range(rng.choice([1, 3, 40, 400])):
        offered = tuple(rng.sample(arms, min(len(arms), rng.choice([1, 3, 50]))))
        reward = rng.choice([0, 1, rng.random() if seed % 2 else 0]) * scale + offset
        row = Seen(
            rng.randrange(times),
            offered[0],
            offered if (has_offer := rng.random() < 0.9) else None,
            {name: make() for name, make in features.items() if rng.random() < 0.9},
            chance := rng.choice(chances),
            rng.choice([None, reward, reward]),
            rng.choice([None, 0, 10**14]),
            [chance] * len(offered) if has_offer and chance and rng.random() < 0.8 else None,
            holdout=rng.random() < seed % 3 / 2,
            share=rng.choice([None, 0.0, 0.2, 1.0]),
            cluster=rng.choice([None, "u", str(rng.random())]) if seed % 7 < 2 else None,
            imported=rng.random() < 0.1,
            is_foreign=seed % 4 == 0,
            stands_for=rng.choice([1, 1, 1, 10**12 if seed % 5 == 0 else 1]),
            spread=rng.choice([0.0, None, 4.0]) if seed % 5 == 0 else 0.0,
        )
        if rng.random() < 0.95 or not len(ledger.spans):
            ledger.note(row)
        else:
            ledger.note_rewards([row])
        if rng.random() < 0.02:
            ledger.flush()
    ledger.flush()
    report = Report(ledger, Background.of(ledger, Waiting(default, rng.choice([1, 10**14]), times)))
    for by in (None, "1"):
        found = report.results(by)
        json.dumps(found.model_dump(), default=str, allow_nan=False)
        assert all(arm.low <= arm.mean <= arm.high for arm in found.arms if arm.mean is not None)
