import itertools
import os
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from polyarm.api import bodies
from polyarm.api.routes import traffic
from polyarm.client import Client, calls
from polyarm.engine.traffic import deciding
from tests.support import require
from tests.support.postgres import Cluster, find_binaries
from tests.support.servers import threaded_server

threadpool_limits(1)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
for variable in [name for name in os.environ if name.startswith("POLYARM_")]:
    del os.environ[variable]


@pytest.fixture(scope="session")
def cluster():
    require(find_binaries(), "PostgreSQL")
    with Cluster() as running:
        yield running


@pytest.fixture
def own_cluster():
    """For a test that crashes it, or changes its settings."""
    require(find_binaries(), "PostgreSQL")
    with Cluster() as running:
        yield running


@pytest.fixture
def postgres(cluster):
    return cluster.new_database()


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path}/polyarm.db"


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def seeded(monkeypatch):
    """For a caller that names no seed and no ids: its draws are the same in every run."""
    serial = itertools.count()
    for module in (calls, bodies, traffic):
        monkeypatch.setattr(module, "new_id", lambda: f"{next(serial):032x}")
    monkeypatch.setattr(deciding, "_seed", lambda _: 0)


@pytest.fixture
def url(sqlite):
    with threaded_server(sqlite) as address:
        yield address


@pytest.fixture
def keyed_url(sqlite):
    """A server whose keys are "admin" and "client"."""
    with threaded_server(sqlite, admin_keys="admin", client_keys="client") as address:
        yield address


@pytest.fixture
def client(url):
    with Client(url, retries=0) as connected:
        yield connected


@pytest.fixture
def http(url):
    with httpx.Client(base_url=url, timeout=60) as connected:
        yield connected


@pytest.fixture
def stored(database):
    """A client of a server on each database in turn."""
    with threaded_server(database) as address, Client(address, retries=0) as connected:
        yield connected


@pytest.fixture
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
