"""The results of a test that another system ran."""

from datetime import date, timedelta

import numpy as np
import pytest

from polyarm.client import InvalidRequestError
from tests.support import play
from tests.support.servers import eventually


def results_of(client, text, model="m", **options):
    client.create_model(model)
    client.import_decisions(model, text.encode(), **options)
    return client.get_results(model)


def test_counts_with_no_probability_give_only_what_was_observed(client):
    found = results_of(client, "arm,n,reward\na,100000,3000\nb,100000,3600\n", count="n")
    assert "probability" in found.verdict and [a.observed for a in found.arms] == [0.03, 0.036]


def test_an_even_split_gets_the_textbooks_answer(client):
    file = "arm,n,reward\nold,20000,1000\nnew,20000,1125\n"
    found = results_of(client, file, count="n", probability=0.5)
    new, old = found.arms
    error = ((0.05 * 0.95 + 0.05625 * 0.94375) / 20_000) ** 0.5
    assert (old.difference, new.difference.against, found.lift) == (None, "old", None)
    assert [new.difference.low, new.difference.estimate, new.difference.high] == pytest.approx(
        0.00625 + 1.96 * error * np.array([-1, 0, 1]), abs=0.05 * error
    )
    assert "fixed length" in found.verdict and "is significant" in found.verdict
    assert not found.warnings and "epsilon" not in found.verdict


def test_a_split_that_does_not_fit_its_probabilities(client):
    file = "arm,n,reward,probability\ncontrol,20000,600,0.5\ntreat,14000,600,0.5\n"
    found = results_of(client, file, count="n")
    assert [warning.code for warning in found.warnings] == ["sample_ratio_mismatch"]
    assert found.winner is None and "epsilon" not in found.verdict


def test_an_arm_that_was_added_halfway_is_compared_where_it_ran(client):
    rng, lines = np.random.default_rng(0), ["arm,reward,probability"]
    for row in range(12_000):
        arms, rate = ("ab", 0.05) if row < 6000 else ("abc", 0.2)
        lines.append(f"{arms[row % len(arms)]},{int(rng.random() < rate)},{1 / len(arms):.4f}")
    found = results_of(client, "\n".join(lines))
    added = next(arm.difference for arm in found.arms if arm.id == "c")
    assert added.against == "a" and -0.06 < added.low < 0 < added.high < 0.06
    assert found.winner is None and not found.warnings


@pytest.mark.parametrize("squares", [None, "squares"])
def test_daily_totals_carry_their_real_variance(client, squares):
    covered = []
    for seed in range(20):
        rng, lines = np.random.default_rng(seed), ["arm,n,reward,squares"]
        for arm in "ab" * 14:
            sales = rng.lognormal(4, 1, rng.binomial(2000, 0.03))
            lines.append(f"{arm},2000,{sales.sum():.2f},{sales @ sales:.2f}")
        options = {"squares": squares} if squares else {"drop": ["squares"]}
        found = results_of(
            client, "\n".join(lines), str(seed), count="n", probability=0.5, **options
        )
        assert found.winner is None and not found.as_rates
        covered += [arm.low <= 0.03 * np.exp(4.5) <= arm.high for arm in found.arms]
        assert all(arm.high - arm.low < 1.3 for arm in found.arms)
    assert np.mean(covered) >= 0.9


def test_one_total_of_money_for_each_arm_cannot_tell(client):
    file = "arm,n,reward,probability\na,20000,9100.50,0.5\nb,20000,9900.25,0.5\n"
    found = results_of(client, file, count="n")
    assert "squares" in found.verdict and "%" not in found.verdict
    assert (found.winner, found.as_rates) == (None, False)


def test_units_holdouts_and_squares_are_named_and_survive_an_export(client):
    file = "arm,reward,n,ss,user,control\na,30,10,500,u1,yes\nb,2,1,4,u2,no\n"
    options = {"count": "n", "squares": "ss", "unit": "user", "holdout": "control"}
    results_of(client, file, probability=0.25, **options)
    results_of(client, b"".join(client.export_decisions("m", format="csv")).decode(), "copy")
    for model in ("m", "copy"):
        fields = "squares", "unit", "holdout", "probability", "context"
        assert [[row[f] for f in fields] for row in play.exported(client, model)] == [
            [500, "u1", True, 0.25, {}],
            [None, "u2", False, 0.25, {}],
        ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"squares": "ss"}, "give count too"),
        ({"squares": "ss", "count": "n"}, "at least 90"),
        ({"probability": 1.5}, "at most 1"),
        ({"unit": "visitor"}, "visitor"),
        ({"holdout": "ss"}, "true or false"),
    ],
)
def test_options_that_cannot_be_right(client, options, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        results_of(client, "arm,reward,n,ss\na,30,10,5\n", **options)
    assert client.get_model("m").decisions == 0


def test_rows_that_wait_are_counted_once_when_they_take_the_default(client):
    client.create_model("m", default_reward=0, reward_window_seconds=60)
    rows = "".join(f"{'ab'[k % 2]},{'1' * (k % 10 < 2)}\n" for k in range(300))
    client.import_decisions("m", f"arm,reward\n{rows}".encode(), probability=0.5)
    with play.clock_ahead(100):
        eventually(lambda: client.get_model("m").default_rewards == 240)
        found = client.get_results("m")
    assert (found.decisions, found.pending, found.observed) == (300, 0, pytest.approx(0.2))


def days(rows):
    """`rows` gives each day's arms, with their clicks and probability, of 5,000 visitors each."""
    lines = (
        f"{date(2026, 1, 1) + timedelta(day)},{arm},5000,{clicks},{probability}"
        for day, arms in enumerate(rows)
        for arm, clicks, probability in arms
    )
    return "\n".join(["created_at,arm,n,reward,probability", *lines])


def test_a_range_of_daily_totals_is_exact(client):
    rows = ([("old", 250, 0.5), ("new", 250 + 150 * (day >= 100), 0.5)] for day in range(200))
    assert "count successes" in results_of(client, days(rows), count="n").verdict
    week = client.get_results("m", since="2026-04-04", until="2026-04-11")
    assert (week.decisions, week.winner) == (70_000, None)


def test_a_rollout_after_the_test_keeps_its_winner(client):
    rows = [[("old", 150, 0.5), ("new", 220, 0.5)]] * 14 + [[("new", 220, 1)]] * 14
    assert results_of(client, days(rows), count="n").winner == "new"


def test_the_arm_that_is_ahead_comes_first(client):
    file = "arm,n,reward\nold,20100,1000\nnew,19900,1000\n"
    assert results_of(client, file, count="n", probability=0.5).arms[0].id == "new"


def test_a_mismatch_inside_segments(client):
    rows = "a,laptop,20000,800", "b,laptop,21500,860", "a,phone,20000,200", "b,phone,18500,185"
    found = results_of(
        client, "\n".join(["arm,device,n,reward", *rows]), count="n", probability=0.5
    )
    assert "where device is" in found.warnings[0].message and "significant" not in found.verdict


def test_a_split_by_a_feature_with_many_values(client):
    rows = [f"{arm},c{k},5000,200" for k in range(60) for arm in "ab"]
    results_of(client, "\n".join(["arm,country,n,reward", *rows]), count="n", probability=0.5)
    assert len(client.get_results("m", by="country").segments) == 60
