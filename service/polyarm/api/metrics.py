"""Prometheus metrics. With several workers they are summed through a shared folder."""

import os
from collections import Counter as Counted
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from polyarm.engine.models.access import Observer

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_OWN = CollectorRegistry()
_LATENCY = Histogram(
    "polyarm_request_seconds",
    "Time to answer a request.",
    ["method", "route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
    registry=_OWN,
)
_DECISIONS, _REWARDS, _DEFAULTS, _CONTRADICTIONS, _FALLBACKS = (
    Counter(f"polyarm_{name}", meaning, registry=_OWN)
    for name, meaning in [
        ("decisions", "Decisions made. Repeats are not counted."),
        ("rewards", "Rewards learned, default rewards included and imports not."),
        ("default_rewards", "Default rewards learned as windows closed."),
        ("contradictions", "Rewards that no weights in the set explained."),
        ("solver_fallbacks", "Linear programs that failed their check and went to HiGHS."),
    ]
)
_CACHED_MODELS, _CACHED_BYTES = (
    Gauge(f"polyarm_cached_{name}", meaning, multiprocess_mode="livesum", registry=_OWN)
    for name, meaning in [("models", "Models in memory."), ("bytes", "Their estimated size.")]
)
_STORED = {
    "polyarm_models": "Models in the database.",
    "polyarm_constraint_rows": "Constraint rows in the database.",
    "polyarm_learning_lag_seconds": "How far behind its traffic the slowest model's learning is.",
}
_METHODS = frozenset({"GET", "PUT", "POST", "PATCH", "DELETE"})
_MOST_WARNINGS = 500


class Metrics(Observer):
    def decided(self, count: int) -> None:
        _DECISIONS.inc(count)

    def learned(self, rewards: int, defaults: int, contradictions: int) -> None:
        _REWARDS.inc(rewards)
        _DEFAULTS.inc(defaults)
        _CONTRADICTIONS.inc(contradictions)

    def cached(self, count: int, size: int) -> None:
        _CACHED_MODELS.set(count)
        _CACHED_BYTES.set(size)

    def fell_back(self) -> None:
        _FALLBACKS.inc()


def observe_request(method: str, route: str, status: int, seconds: float) -> None:
    _series(method if method in _METHODS else "other", route, status).observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> Histogram:
    return _LATENCY.labels(method, route, status)


def render(totals: tuple[int, int, float] | None, warnings: Sequence[tuple[str, str]]) -> bytes:
    """Both come from the database, as on any replica. A warning is a model and a code."""
    counted = _OWN
    if FOLDER_VARIABLE in os.environ:
        _forget_dead_workers(Path(os.environ[FOLDER_VARIABLE]))
        counted = CollectorRegistry()
        multiprocess.MultiProcessCollector(counted)  # type: ignore[no-untyped-call]
    text = generate_latest(counted).decode()
    for name, meaning, value in zip(_STORED, _STORED.values(), totals or (), strict=False):
        text += f"# HELP {name} {meaning}\n# TYPE {name} gauge\n{name} {value}\n"
    return text.encode() + (_warnings(warnings) if totals else b"")


def _warnings(found: Sequence[tuple[str, str]]) -> bytes:
    """The rarest codes are named first, so that one which many models have hides no other."""
    registry, counts = CollectorRegistry(), Counted(code for _, code in found)
    each = GaugeMetricFamily(
        "polyarm_model_warning",
        f"1 for each warning that a model has, up to {_MOST_WARNINGS} in all.",
        labels=["model", "code"],
    )
    for labels in sorted(found, key=lambda item: counts[item[1]])[:_MOST_WARNINGS]:
        each.add_metric(labels, 1)
    every = GaugeMetricFamily("polyarm_warnings", "Models that have a warning.", labels=["code"])
    for code, count in sorted(counts.items()):
        every.add_metric([code], count)
    registry.register(_Fixed([each, every]))
    return generate_latest(registry)


class _Fixed(Collector):
    def __init__(self, families: list[GaugeMetricFamily]) -> None:
        self._families = families

    def collect(self) -> list[GaugeMetricFamily]:
        return self._families


def _forget_dead_workers(folder: Path) -> None:
    """uvicorn replaces a worker without telling us, so they are looked for at each scrape."""
    for file in folder.glob("gauge_livesum_*.db") if os.name == "posix" else ():
        worker = int(file.stem.rpartition("_")[2])
        try:
            os.kill(worker, 0)
        except (ProcessLookupError, PermissionError):
            with suppress(FileNotFoundError):  # another worker was quicker
                multiprocess.mark_process_dead(worker)  # type: ignore[no-untyped-call]
