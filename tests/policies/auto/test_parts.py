"""The other parts, one by one."""

import numpy as np
import pytest

from polyarm.features.standard import Rows
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.auto.arm_noise import ArmNoise, unseen_variances
from polyarm.policies.auto.levels.steps import ALL, Steps
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.policies.auto.linear.posterior import Posterior, Weights
from polyarm.policies.auto.linear.sums import Sums, many_terms
from polyarm.policies.auto.pace import Pace
from polyarm.policies.auto.tails import Tails
from polyarm.policies.waiting import Delays

PAIRS, PRIORS = np.array([[0, 0], [1, 0]]), Weights(np.array([9.0, 1]), np.array([0.5, 0.25]))


def filled(times, full):
    rng, count = np.random.default_rng(0), len(times)
    context = np.column_stack([np.ones(count), rng.normal(size=count)])
    rows = Rows(context, np.ones((count, 1)), rng.integers(-1, 2, count))
    rewards, sums, timeline = rng.normal(size=count), Sums(2, 2, 2), Timeline(2, 2, 2)
    added = many_terms(np.ones(count), rewards, np.zeros(count))
    sums.add(PAIRS, rows, added)
    for t, time in enumerate(times):
        bucket = np.array([timeline.place(time, full, crowded=400)])
        timeline.add(PAIRS, Rows(*(part[t : t + 1] for part in rows)), bucket, added[t : t + 1])
    return rows, rewards, sums, timeline


def test_steps_are_regressors_beside_the_linear_model():
    rows, rewards, sums, timeline = filled(range(60), full=10)
    static = Posterior(sums, PRIORS)
    static.aim(*sums.moments(0))
    fit = Steps(timeline, static, 0).fit(
        np.array([1, ALL, 0]), np.array([1, 3, 4]), np.array([2, 3, 4.0])
    )

    time, (c, _, slots) = np.arange(60), rows
    steps = [(slots == 1) & (time < 20), time < 40, (slots == 0) & (time < 50)]
    x = np.column_stack([c, c * (slots == 0)[:, None], c * (slots == 1)[:, None], *steps])
    cov = np.linalg.inv(x.T @ x + np.diag(1 / np.array([9, 1, 0.5, 0.25, 0.5, 0.25, 2, 3, 4])))
    np.testing.assert_allclose(fit.sizes, (cov @ x.T @ rewards)[-3:])
    np.testing.assert_allclose(fit.cov, cov[-3:, -3:])


@pytest.mark.parametrize("order", [np.sort, np.flip, np.random.default_rng(0).permutation])
def test_the_timeline_keeps_every_reward_under_its_time_in_few_buckets(order):
    times = order(np.arange(5000.0))
    _, _, sums, timeline = filled(times, full=16)
    timeline.compact(sums, np.zeros(0, np.int64), 16)
    sizes = timeline.counts.sum(axis=0)
    assert 15 < sizes.size <= timeline.capacity and sizes.sum() == pytest.approx(5000)
    assert sizes == pytest.approx(np.bincount(timeline.find_all(times)), abs=50)


def test_merging_takes_the_difference_in_level_out_of_the_rewards():
    rows, rewards, sums, timeline = filled(range(20), full=10)
    timeline.offsets[:] = [3.0, 1.0]
    timeline.merge(sums, np.array([0]))
    expected = Sums(2, 2, 2)
    expected.add(
        PAIRS, rows, many_terms(np.ones(20), rewards + np.repeat([-1, 1], 10), np.zeros(20))
    )
    assert timeline.offsets.tolist() == [[2.0]] * 3
    for found, wanted in zip(sums.moments(0), expected.moments(0), strict=True):
        np.testing.assert_allclose(found, wanted)
    assert sums.squares(0) == pytest.approx(expected.squares(0))


def test_an_extreme_has_an_excess_and_a_run_of_them_does_not():
    tails = Tails()
    assert not any(tails.split(error, error, 1.0) for error in [1.0, -1.0] * 500)
    assert [tails.split(50, 50, 1.0) for _ in range(3)] == pytest.approx([47, 47, 0], abs=0.02)


def test_extremes_that_keep_striking_one_choice_are_kept():
    def kept(sign):
        policy, rng = Auto(None), np.random.default_rng(0)
        for time in range(4000):
            extreme = 30 * sign(time) * (time % 100 in (0, 3))
            played = Offer(["ab"[time % 2]], features=[{}])
            policy.learn(Outcome(played, rng.normal() + extreme, time))
        return policy.diagnosis().estimates["trust_in_extremes"]

    assert kept(lambda time: (-1) ** time) > 0.95
    assert kept(lambda time: (-1) ** (time // 100)) < 0.05


def test_only_pleasant_surprises_earn_an_arm_more_tries():
    noise = ArmNoise(3)
    for error in [0.0, *[4.0] * 99]:
        noise.note(0, error, 1.0, 1.0)
        noise.note(1, -error, 1.0, 1.0)
    for _ in range(1000):
        noise.note(2, 0.0, 1.0, 1.0)
    # Its variance is 29 beyond what luck allows, over 100 tries, where the mean arm has had 400.
    assert unseen_variances(noise.table, 1.0) == pytest.approx([0.29 * np.log(4), 0, 0], abs=0.001)


def test_errors_that_lean_bring_the_review_forward():
    def rewards_until_due(errors):
        pace = Pace()
        return next(k for k, error in enumerate(errors, 1) if pace.is_due(error, 10**6, 16, 0))

    assert rewards_until_due([1, -1] * 99) == 64 and rewards_until_due([1] * 99) < 12


def test_a_surprise_that_lasts_stops_bringing_reviews_forward():
    pace, reviews = Pace(), []
    for _ in range(6400):
        reviews.append(pace.is_due(20, 10**6, 16, 0))
        if reviews[-1]:
            pace.restart()
    assert sum(reviews[:64]) > 32 and 50 <= sum(reviews[3200:]) < 55


@pytest.mark.parametrize("share", [0.03, 0.5, 0.95])
def test_failures_are_counted_as_fast_as_successes_come(share):
    delays, rng = Delays(), np.random.default_rng(0)
    for arrival in range(10**9, 10**9 + 1500):
        delay = int(rng.exponential(60e6))
        delays.note_reward("a", arrival - delay, delay)
    delays.decided, delays.gaps = 1500 / share, 0.0
    waits = np.array([delays.wait(str(k), "a") for k in range(20_000)])
    for age in (20e6, 60e6, 180e6):
        arrived = 1 - np.exp(-age / 60e6)
        counted = np.mean(waits <= age) * (1 - share * arrived)
        assert counted == pytest.approx((1 - share) * arrived, rel=0.12)


def test_silence_between_batches_is_no_news_until_one_is_overdue():
    delays, day = Delays(), 86_400 * 10**6
    for night in (1, 2, 3):
        for hour in range(24):
            delays.note_reward("a", night * day - (24 - hour) * day // 24, (24 - hour) * day // 24)
    assert delays.reach(4 * day - 1).all_by == 3 * day < delays.reach(5 * day).all_by
    assert delays.wait("any", "a") < day / 10
