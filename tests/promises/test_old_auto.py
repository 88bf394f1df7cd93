"""`auto` models that release 0.1.0 made with more history than its recording has.

That release is taken from git, and run.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import play, require
from tests.support.releases import check_out
from tests.support.servers import eventually

FILL = """
import io, sys, time
import numpy as np
from polyarm.engine import catalog, importing, upkeep
from polyarm.engine.cache import Cache
from polyarm.engine.core import Core
from polyarm.store.opening import open_database
from polyarm.wire.requests import ImportOptions
from polyarm.wire.settings import ModelSettings

core, rng = Core(open_database(sys.argv[1]), Cache(2**26)), np.random.default_rng(0)
def fill(name, header, rows, **settings):
    catalog.create(core, name, ModelSettings(**settings))
    text = "\\n".join([header, *(",".join(map(str, row)) for row in rows)])
    importing.import_file(core, name, io.BytesIO(text.encode()), ImportOptions())

short = {"reward_window_seconds": 0.01, "retention_seconds": 0.01}
visits = [("ab"[k % 2], "xy"[k // 2 % 2]) for k in range(6000)]
clicks = [(a, int(rng.random() < 0.1 + 0.3 * (a + d in ("ax", "by"))), d) for a, d in visits]
fill("trimmed", "arm,reward,device", clicks, **short)
fill("young", "arm,reward,device", clicks[:1500], **short)
x = rng.uniform(-1, 1, (3000, 3))
pays = 5 + x @ [0.7, -0.4, 0.2] + rng.uniform(-0.5, 0.5, 3000)
fill("lists", "arm,reward,x1,x2,x3", np.column_stack([pays * 0, pays, x]), dimension=3, **short)
fill("sorted", "arm,reward,device", sorted(clicks, key=lambda row: row[1]))
assert catalog.read(core, "sorted").mode.estimates["changes"]
time.sleep(0.02)
while upkeep.sweep(core):
    pass
core.database.close()
"""


@pytest.fixture
def old_database(sqlite, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    source = require(check_out(folder, "0.1.0"), "the git history of the release")
    variables = os.environ | {"PYTHONPATH": str(source), "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", FILL, sqlite], cwd=folder, env=variables, check=True)
    return sqlite


def test_they_keep_what_they_learned_and_get_back_what_they_dropped(old_database):
    def knows(model):
        found = {
            arm.id + device: arm.estimate
            for device in "xy"
            for arm in client.select(model, ["a", "b"], context={"device": device}, top_k=2).ranking
        }
        return found == pytest.approx({"ax": 0.4, "by": 0.4, "ay": 0.1, "bx": 0.1}, abs=0.05)

    with play.served(old_database) as client:
        assert [model.trimmed for model in client.list_models().items] == [3000, 0, 6000, 1500]
        assert knows("trimmed") and knows("young")
        ranking = client.select("lists", {"a": np.ones(3), "b": np.zeros(3)}, top_k=2).ranking
        assert [arm.estimate for arm in ranking] == pytest.approx([5.5, 5], abs=0.03)
        eventually(lambda: client.get_model("sorted").mode.estimates["rewards_in_use"] == 6000)
        assert knows("sorted")
        client.import_decisions("trimmed", b"arm,reward,device\n" + b"c,0,x\nc,1,x\n" * 300)
        assert knows("trimmed")
