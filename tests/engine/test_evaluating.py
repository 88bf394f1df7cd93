import io
from contextlib import closing

import numpy as np
import pytest

from polyarm.engine.jobs import importing
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Observer
from polyarm.engine.reports import evaluating
from polyarm.engine.runtime import open_core
from polyarm.wire.requests import ImportOptions
from polyarm.wire.settings import ModelSettings
from tests.support import play


def test_figures_that_can_be_checked_by_hand(client):
    client.create_model("m")
    client.import_decisions("m", b"arm,reward,probability\n" + b"a,1,0.8\na,0,0.8\nb,1,0.2\n" * 20)
    result = client.evaluate("m")
    # Uniform choice weighs each a by 0.625 and each b by 2.5.
    assert result.uniform.ips.value == pytest.approx((0.625 + 2.5) / 3)
    assert result.uniform.snips.value == pytest.approx((0.625 + 2.5) / 3.75)
    assert result.uniform.effective_sample_size == pytest.approx(
        75**2 / (20 * (2 * 0.625**2 + 2.5**2))
    )
    assert [(e.arm, e.snips.value) for e in result.arms] == [("a", 0.5), ("b", 1)]
    assert result.logged.value == pytest.approx(2 / 3)


def test_no_exploration_gives_no_number(client):
    play.create(client)
    play.play(client, range(40))
    result = client.evaluate("m", candidates=[{"policy": "oful"}])
    for estimate in [result.uniform, *result.candidates, *result.arms]:
        assert (estimate.ips, estimate.snips, estimate.doubly_robust) == (None, None, None)
        assert "epsilon" in estimate.reason


def test_a_replayed_learner_is_seen_to_beat_uniform_choice(client):
    play.create(client, epsilon=1)
    play.play(client, range(400))
    result = client.evaluate("m", candidates=[{"policy": "auto", "epsilon": 0}, {}])
    learner, same = result.candidates
    best = np.mean([max(play.offer(step)[1].values()) for step in range(400)])
    assert learner.doubly_robust.low > result.uniform.doubly_robust.high
    assert learner.doubly_robust.low < best < learner.doubly_robust.high
    assert same.ips.value == pytest.approx(result.logged.value)


@pytest.mark.parametrize("rates", [(0.2, 0.5, 0.7), (0.01, 0.02, 0.05)])
def test_the_intervals_cover_the_truth(sqlite, rates):
    core, rng = open_core(sqlite, (2**26, 0), Observer(), 2), np.random.default_rng(0)
    chances, covered = np.array([0.7, 0.2, 0.1]), []
    with closing(core.database):
        for trial in map(str, range(60)):
            arms = rng.choice(3, 300, p=chances)
            rows = [f"{a},{int(rng.random() < rates[a])},{chances[a]}\n" for a in arms]
            catalog.create(core, trial, ModelSettings())
            file = io.BytesIO(("arm,reward,probability\n" + "".join(rows)).encode())
            importing.import_file(core, trial, file, ImportOptions(), 2**20)
            result = evaluating.evaluate(core, trial, None, [])
            truths = zip([result.uniform, *result.arms], [np.mean(rates), *rates], strict=True)
            covered.append(
                [
                    [i.low <= t <= i.high for i in (e.ips, e.snips, e.doubly_robust)]
                    for e, t in truths
                ]
            )
    assert np.mean(covered, axis=0).min() >= 0.9


def test_the_open_bandit_dataset(client, data):
    client.create_model("m")
    columns = {"arm": "item_id", "reward": "click", "probability": "propensity_score"}
    assert client.import_decisions("m", data / "obd-bts-men.csv", **columns).imported == 10_000
    result = client.evaluate("m")
    assert len(result.arms) == 34
    assert result.uniform.ips.value == pytest.approx(0.0030086, abs=5e-8)
    assert result.uniform.snips.value == pytest.approx(0.0031894, abs=5e-8)
    assert result.uniform.effective_sample_size == pytest.approx(655.7, abs=0.05)
