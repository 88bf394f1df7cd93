import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
from dataclasses import replace
from numba.core import event
from load_tests import live
from load_tests.reported import shop
from polyarm.offer import Outcome
from polyarm.policies.auto import Auto
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.engine.warmup import warm_up
from tests.policies.test_every_policy import Player

warm_up()
with event.install_recorder("numba:compiler_lock") as compiling:
    for policy in ("auto", "sme_ofu", "oful"):
        for named in (False, True):
            player = Player(policy, named)
            player.play(range(150))
            player.reload()
            player.play(range(150, 170))
            list(player.policy.weights(0, 10))
    for name in ("outage", "timeouts", "shop", "drift", "outliers"):
        live.play(replace(SCENARIOS[name][0], rounds=2400), live.Auto, 0)
    for name in ("price", "embeddings", "customers", "ages"):
        live.play(replace(SCENARIOS[name][0], rounds=600), live.Auto, 0)
    with shop(limits={"cost": {"max": 1}}, shares={"a": {"min": 0.1}}, goal="find_winner") as model:
        for size in [1] * 40 + [20] * 10:
            chosen = model.select(["a", "b", "c"], [{}] * size)
            model.report([[(0, {"reward": float(arm), "cost": float(arm)})] for arm in chosen])
    player.policy = Auto(None)
    for step in range(60):
        played = player.offer(step)[0].only(0)
        player.policy.learn(Outcome(played, step / 7, step, decisions=9))
print(len(compiling.buffer))
"""


def test_nothing_is_compiled_after_the_warm_up():
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True
    )
    assert result.stdout.strip() == "0", result.stderr
