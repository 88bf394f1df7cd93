import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
from numba.core import event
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
print(len(compiling.buffer))
"""


def test_nothing_is_compiled_after_the_warm_up():
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True
    )
    assert result.stdout.strip() == "0", result.stderr
