import pytest

from tests.support.engine import no_deadlines, opened


@pytest.fixture
def engine(database):
    with opened(database) as running:
        yield running


@pytest.fixture
def quick(sqlite):
    """On SQLite alone, for tests of what is learned."""
    with opened(sqlite) as running, no_deadlines():
        yield running
