import subprocess
import sys
import zipfile

import httpx

from tests.support import ROOT
from tests.support.servers import ServerProcess


def test_the_wheel_migrates_and_serves_the_dashboard_outside_the_checkout(tmp_path, sqlite):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    variables = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_DISABLE_JIT": "1"}
    with ServerProcess(sqlite, **variables) as server, httpx.Client(base_url=server.url) as http:
        assert http.put("/models/m", json={}).status_code == 201
        assert all(http.get(path).status_code == 200 for path in ("/", "/docs", "/static/main.js"))
        (tmp_path / "site/polyarm/dashboard/index.html").write_text("the wheel's own")
        assert http.get("/").text == "the wheel's own"
