"""A model earns the most that its limits allow, and says so when they cannot be kept."""

import numpy as np
import pytest

from load_tests.reported import shop
from polyarm.engine.reports import decisions

ARMS = ["free", "paid"]
COSTS = np.array([1.0, 5.0])
RATES = {"easy": np.array([0.7, 0.8]), "hard": np.array([0.1, 0.8])}


def play(model, batches, costs=COSTS, seed=0, delay=0):
    """Return, for each decision, whether it was hard and whether it was paid for."""
    rng, made = np.random.default_rng(seed), []
    for _ in range(batches):
        tasks = rng.choice(list(RATES), 20).tolist()
        chosen = model.select(ARMS, [{"task": task} for task in tasks])
        model.report(
            [
                [
                    (0, {"reward": float(rng.random() < RATES[task][arm])}),
                    (delay, {"cost": costs.item(arm)}),
                ]
                for task, arm in zip(tasks, chosen, strict=True)
            ]
        )
        made += [(task == "hard", arm) for task, arm in zip(tasks, chosen, strict=True)]
    return np.array(made).T


def warnings(model):
    return {warning.code: warning.message for warning in model.engine.model.warnings}


@pytest.mark.parametrize("delay", [0, 150])
def test_a_budget_is_kept_and_spent_where_it_buys_most(delay):
    with shop(limits={"cost": {"max": 2.6}}) as model:
        is_hard, is_paid = play(model, 100, delay=delay)
        assert COSTS[is_paid].mean() == pytest.approx(2.6, rel=0.04)
        assert is_paid[1000:][is_hard[1000:] == 0].mean() < 0.05
        assert warnings(model) == {} and model.engine.agrees_with_a_restart()


def test_the_holdout_epsilon_and_shares_count_towards_a_limit():
    mixing = {"holdout": 0.1, "baseline": "paid", "epsilon": 0.1, "shares": {"paid": {"min": 0.1}}}
    with shop(limits={"cost": {"max": 2.6}}, **mixing) as model:
        _, is_paid = play(model, 100)
        assert COSTS[is_paid].mean() == pytest.approx(2.6, rel=0.04)
        stated = [
            decisions.read(model.engine.core, "m", str(k))["chances"]["paid"] for k in range(2000)
        ]
        assert np.mean(stated) == pytest.approx(is_paid.mean(), abs=0.025)


def test_a_limit_that_does_not_bind_changes_no_choice():
    found = []
    for limits in (None, {"cost": {"max": 1000}}):
        with shop(limits=limits) as model:
            found.append(play(model, 40)[1].tolist())
    assert found[1] == found[0]


def test_a_limit_that_cannot_be_kept_gives_the_nearest_choice_until_it_is_loosened():
    with shop(limits={"cost": {"max": 0.5}}) as model:
        assert play(model, 40)[1][400:].mean() < 0.02
        assert "No choice of arms can keep 'cost'" in warnings(model)["limit_exceeded"]
        model.engine.change(limits={"cost": {"max": 3}})
        assert warnings(model) == {}
        assert COSTS[play(model, 80, seed=1)[1]].mean() == pytest.approx(3, rel=0.05)
        assert warnings(model) == {} and model.engine.agrees_with_a_restart()


def test_what_a_rise_in_price_overspent_is_made_good():
    dearer = COSTS * [1, 3]
    with shop(limits={"cost": {"max": 2.6}}) as model:
        before, after = play(model, 60)[1], play(model, 100, dearer, seed=1)[1]
        assert np.append(COSTS[before], dearer[after]).mean() == pytest.approx(2.6, rel=0.04)


def test_a_minimum_is_kept_too():
    with shop(objective={"cost": -1}, limits={"reward": {"min": 0.65}}) as model:
        is_hard, is_paid = play(model, 150)
        rates = np.where(is_hard, RATES["hard"][is_paid], RATES["easy"][is_paid])
        assert rates.mean() == pytest.approx(0.65, abs=0.025)
        assert COSTS[is_paid].mean() < 2.8


@pytest.mark.parametrize("band", [(2.5, 2.6), (4.5, 4.6), (3.0, 3.0)])
def test_a_narrow_band_is_kept_from_either_side(band):
    with shop(limits={"cost": dict(zip(("min", "max"), band, strict=True))}) as model:
        assert 0.96 * band[0] < COSTS[play(model, 100)[1]].mean() < 1.04 * band[1]


def test_a_spell_in_which_no_choice_could_keep_the_limit_is_made_good_too():
    with shop(limits={"cost": {"max": 2.6}}) as model:
        spells = [(30, COSTS), (4, COSTS + 10), (90, COSTS)]
        spent = [costs[play(model, batches, costs)[1]] for batches, costs in spells]
        assert np.concatenate(spent).mean() == pytest.approx(2.6, rel=0.03)


def test_a_limit_of_zero_is_not_called_impossible():
    with shop(limits={"cost": {"max": 0}}) as model:
        assert play(model, 60, COSTS - 1)[1][400:].mean() < 0.02
        assert "No choice" not in str(warnings(model))


def test_an_arm_that_never_reports_a_limited_metric_gets_a_warning():
    with shop(limits={"cost": {"max": 2.6}}, epsilon=1) as model:
        for _ in range(12):
            chosen = model.select(ARMS, [{}] * 100)
            model.report(
                [[(0, {"reward": arm} | {"cost": 2.0} if arm else {"reward": 0})] for arm in chosen]
            )
        assert "'free' has never reported 'cost'" in warnings(model)["metric_missing"]
        play(model, 1)
        assert "metric_missing" not in warnings(model)
