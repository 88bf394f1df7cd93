"""Real servers and databases, for the tests and the benchmarks."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]


def require(found, what):
    """Skip a test that needs a missing program, except in CI, which must install it."""
    import pytest

    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")
    return found
