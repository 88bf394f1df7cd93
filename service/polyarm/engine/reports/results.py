"""Is it working, and which arm wins?"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import orjson

from polyarm.engine.jobs.tallying import Tallier
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.reports import decisions
from polyarm.engine.reports.book import Book
from polyarm.errors import Invalid, Unavailable
from polyarm.metrics import REWARD
from polyarm.results import verdict
from polyarm.results.evidence import Background, Waiting
from polyarm.results.report import Report
from polyarm.store import models
from polyarm.store.models import Head
from polyarm.times import micros
from polyarm.wire.results import Results

_PATIENCE_SECONDS = 15
_EXACT_UP_TO = 5000
"""The rows in a bucket that is read again to cut it. A larger one counts whole, or not."""

_RESCANNED = 20_000
"""About how many of the latest rows are read again, for a feature that lacks segments."""

_ENDS = 0, 2**62
_NAMED = 10


class Asked(NamedTuple):
    """The range holds `since` and not `until`."""

    since: int | None = None
    until: int | None = None
    by: str | None = None
    metric: str | None = None


def results(core: Core, name: str, asked: Asked) -> tuple[Head, Results]:
    since, until, by, metric = asked
    first, end = _ENDS[0] if since is None else since, _ENDS[1] if until is None else until
    if first > end:
        raise Invalid("must not be before since.", "/until")
    head, book = current(core, name)
    settings = parse_settings(head.settings)
    check_metric(head, metric)
    ledgers = {name: book.of(name) for name in (metric, *book.names)}
    backgrounds = {
        name: Background.of(ledger, waiting_for(core, head, book, name))
        for name, ledger in ledgers.items()
    }
    known, is_rounded = book.main.segments.by_feature(), _narrow(core, head, book, first, end)
    if not len(book.main.spans):
        return head, Results(verdict=verdict.NO_DECISIONS)
    proof = None
    if asked._replace(by=None) == Asked():
        proof = core.database.run(lambda session: models.findings(session, head.key))[2]
    ledger, background = book.of(metric), backgrounds[metric]
    proved = orjson.loads(proof or "null")
    report = Report(ledger, background, settings.baseline, proved, settings.goal)
    metrics = [
        (report if book.of(n) is ledger else Report(book.of(n), backgrounds[n])).as_metric(n)
        for n in ledgers
        if n is not None and n in book.names
    ]
    found = report.results(by)
    told = [verdict.rounded(ledger.spans.item(0, 0), ledger.spans.item(-1, 1))] * is_rounded
    told += [verdict.for_metric(metric)] if metric else []
    update = {"verdict": " ".join([*told, found.verdict])}
    found = found.model_copy(update=update | {"metrics": sorted(metrics, key=lambda m: m.name)})
    is_whole = sum(segment.decisions for segment in found.segments) >= found.decisions
    is_long = ledger.rows.sum() > _RESCANNED or head.trimmed or is_rounded
    if by is None or (found.segments and (is_whole or is_long)):
        return head, found
    latest, own = ledger.rows[::-1].cumsum()[::-1] <= _RESCANNED, Book(book.aim, only=by)
    _read_into(
        own, core, head, ledger.spans.item(int(latest.argmax()) if latest.any() else -1, 0), end
    )
    if by not in own.main.segments.by_feature() and by not in known:
        names = ", ".join(map(repr, [*filter(None, known)][:_NAMED])) or "none"
        cause = f"no value of {by!r} recurs in the latest contexts. Features to try: {names}."
        raise Invalid(cause, "/by")
    if not len((ledger := own.of(metric)).spans):
        return head, found
    background = Background.of(ledger, background.waiting)
    split = Report(ledger, background, settings.baseline, goal=settings.goal).results(by)
    return head, found.model_copy(update={"segments": split.segments})


def check_metric(head: Head, metric: str | None) -> None:
    settings = parse_settings(head.settings)
    named = [*orjson.loads(head.metrics), *settings.objective, *(settings.limits or ())]
    if metric not in (None, REWARD, *named):
        names = ", ".join(dict.fromkeys([REWARD, *named]))
        raise Invalid(f"is not one of this model's metrics: {names}.", "/metric")


def current(core: Core, name: str, patience: float = _PATIENCE_SECONDS) -> tuple[Head, Book]:
    """The model's ledgers, with the whole log in them."""
    tallier = Tallier(core, name)
    return tallier.head, tallier.finish(_patiently(core, patience))


def waiting_for(core: Core, head: Head, book: Book, metric: str | None = None) -> Waiting:
    aim = book.aim if metric is None else book.aim.of(metric)
    window = micros(parse_settings(head.settings).reward_window_seconds)
    lacks = len(aim.weights) > 1 and not aim.weights.keys() <= set(book.names)
    return Waiting(aim.value({}), window, core.clock.now(), book.is_plain, lacks)


def _patiently(core: Core, seconds: float) -> Callable[[], None]:
    deadline = time.monotonic() + seconds

    def between() -> None:
        core.carry_on()
        if time.monotonic() > deadline:
            raise Unavailable("tallying", "The model's long log is being added up. Ask again soon.")

    return between


def _narrow(core: Core, head: Head, book: Book, first: int, end: int) -> bool:
    """Return whether the range had to be rounded."""
    ledger = book.main
    spans, (starts, ends) = ledger.spans, ledger.spans.T
    inside = (starts >= first) & (ends < end)
    cut = (ends >= first) & (starts < end) & ~inside
    exact = cut & (ledger.rows <= _EXACT_UP_TO) & (starts >= decisions.whole_from(core, head))
    shares = (np.minimum(ends + 1, end) - np.maximum(starts, first)) / (ends + 1 - starts)
    mostly = cut & ~exact & (shares >= 0.5)
    for each in book.ledgers:
        each.keep(inside | mostly if (inside | mostly | exact).any() else cut)
    for start, last in spans[exact].tolist():
        _read_into(book, core, head, max(start, first), min(last + 1, end))
    return bool((cut & ~exact).any())


def _read_into(book: Book, core: Core, head: Head, first: int, end: int) -> None:
    count = 0
    for entries in decisions.pages_between(core, head, (first, ""), end):
        for entry in entries:
            book.note(entry, head.position)
        core.carry_on()
        if (count := count + len(entries)) > 2 * _RESCANNED:
            break
    book.flush()
