"""Traffic that tempts an analyst into a false claim."""

import numpy as np
import pytest

from polyarm.results.sums import Seen
from tests.support.made_logs import SECOND, log, looks, report


@pytest.mark.parametrize("is_told", [True, False])
def test_an_arm_for_members_alone_is_judged_among_members(is_told):
    def world(rng, _):
        is_member = rng.random() < 0.3
        context = {"member": is_member} if is_told else {}
        if is_member:
            return context, [0.3, 0.3, 0.4], [0.2, 0.2, 0.15]
        return context, [0.5, 0.5], [0.02, 0.02]

    seen = list(looks(log(20_000, world), 1000))
    assert all(found.winner is None and found.arms[0].id != "c" for found in seen[4:])
    vip = next(arm for arm in seen[-1].arms if arm.id == "c")
    assert vip.observed > 0.13 and vip.difference.low < -0.05 < vip.difference.high < 0


@pytest.mark.parametrize(("perks_share", "truth"), [(0.5, None), (0.9, -0.3 * 0.4 * 0.1)])
def test_a_lift_is_over_a_uniform_split_of_each_offer(perks_share, truth):
    def world(rng, _):
        if rng.random() < 0.3:
            return {}, [1 - perks_share, perks_share], [0.35, 0.25]
        return {}, [1.0], [0.05]

    found = report(log(40_000, world))
    if truth is None:
        assert found.lift is None and "uniform" not in found.verdict
    else:
        assert found.lift.low < truth < found.lift.high < 0 and "less than" in found.verdict


def held_out(seed, visits):
    """Equal arms, and a fifth held out. `visits` are of a unit, if any, with its own rate."""
    rng, lots = np.random.default_rng([seed, 1]), {}
    for time, (unit, rate) in enumerate(visits, 1):
        held, free = lots.setdefault(unit or time, (rng.random() < 0.2, int(rng.random() < 0.5)))
        arm, chances, paid = 0 if held else free, [0.6, 0.4], float(rng.random() < rate)
        row = Seen(time * SECOND, "ab"[arm], ("a", "b"), {}, chances[arm], paid, None, chances)
        yield row._replace(holdout=held, share=0.2, cluster=unit, serial=time)


def claims(found):
    return found.winner is not None or bool(found.lift and found.lift.clear)


def test_a_holdout_that_is_watched_shows_no_lift():
    runs = [list(looks(held_out(seed, [(None, 0.1)] * 6000), 250)) for seed in range(20)]
    assert not any(claims(found) or "has earned" in found.verdict for run in runs for found in run)
    assert any(found.lift and found.lift.low > 0 for run in runs for found in run)


def test_units_are_the_independent_things():
    def visits(seed):
        rng = np.random.default_rng(seed)
        rates, chances = rng.beta(0.5, 4.5, 2000), 40 / np.arange(1, 2001)
        days = (np.flatnonzero(rng.random(2000) < chances) for _ in range(30))
        return [(f"u{k}", rates[k]) for day in days for k in day]

    runs = [report(held_out(seed, visits(seed))) for seed in range(30)]
    assert not any(map(claims, runs)) and not any(found.warnings for found in runs)
    assert np.mean([found.lift.low <= 0 <= found.lift.high for found in runs]) >= 0.9
