"""Is it working, and which arm wins?"""

import time
from collections.abc import Callable

import numpy as np

from polyarm.engine.jobs.tallying import Tallier
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.reports import decisions
from polyarm.engine.reports.seen import counts_in_results, seen
from polyarm.errors import Invalid, Unavailable
from polyarm.results import verdict
from polyarm.results.evidence import Background, Waiting
from polyarm.results.ledger import Ledger
from polyarm.results.report import Report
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


def results(core: Core, name: str, since: int | None, until: int | None, by: str | None) -> Results:
    """The range holds `since` and not `until`."""
    first, end = _ENDS[0] if since is None else since, _ENDS[1] if until is None else until
    if first > end:
        raise Invalid("must not be before since.", "/until")
    found, warnings = _results(core, name, first, end, by), catalog.read(core, name).warnings
    return found.model_copy(update={"warnings": [*found.warnings, *warnings]})


def _results(core: Core, name: str, first: int, end: int, by: str | None) -> Results:
    head, ledger, waiting = current(core, name)
    background, known = Background.of(ledger, waiting), ledger.segments.by_feature()
    is_rounded = _narrow(core, head, ledger, first, end)
    if not len(ledger.spans):
        return Results(verdict=verdict.NO_DECISIONS)
    found = Report(ledger, background).results(by)
    start, last = ledger.spans.item(0, 0), ledger.spans.item(-1, 1)
    if is_rounded:
        found = found.model_copy(
            update={"verdict": f"{verdict.rounded(start, last)} {found.verdict}"}
        )
    is_whole = sum(segment.decisions for segment in found.segments) >= found.decisions
    is_long = ledger.rows.sum() > _RESCANNED or head.trimmed or is_rounded
    if by is None or (found.segments and (is_whole or is_long)):
        return found
    latest, own = ledger.rows[::-1].cumsum()[::-1] <= _RESCANNED, Ledger(only=by)
    start = ledger.spans.item(int(latest.argmax()) if latest.any() else -1, 0)
    _read_into(own, core, head, start, end)
    if by not in own.segments.by_feature() and by not in known:
        names = ", ".join(map(repr, [*filter(None, known)][:_NAMED])) or "none"
        cause = f"no value of {by!r} recurs in the latest contexts. Features to try: {names}."
        raise Invalid(cause, "/by")
    if not len(own.spans):
        return found
    split = Report(own, Background.of(own, waiting)).results(by)
    return found.model_copy(update={"segments": split.segments})


def current(
    core: Core, name: str, patience: float = _PATIENCE_SECONDS
) -> tuple[Head, Ledger, Waiting]:
    """The model's ledger, with the whole log in it."""
    tallier = Tallier(core, name)
    ledger = tallier.finish(_patiently(core, patience))
    settings = parse_settings(tallier.head.settings)
    window = micros(settings.reward_window_seconds)
    return tallier.head, ledger, Waiting(settings.default_reward, window, core.clock.now())


def _patiently(core: Core, seconds: float) -> Callable[[], None]:
    deadline = time.monotonic() + seconds

    def between() -> None:
        core.carry_on()
        if time.monotonic() > deadline:
            raise Unavailable("tallying", "The model's long log is being added up. Ask again soon.")

    return between


def _narrow(core: Core, head: Head, ledger: Ledger, first: int, end: int) -> bool:
    """Return whether the range had to be rounded."""
    spans, (starts, ends) = ledger.spans, ledger.spans.T
    inside = (starts >= first) & (ends < end)
    cut = (ends >= first) & (starts < end) & ~inside
    exact = cut & (ledger.rows <= _EXACT_UP_TO) & (starts >= decisions.whole_from(core, head))
    shares = (np.minimum(ends + 1, end) - np.maximum(starts, first)) / (ends + 1 - starts)
    mostly = cut & ~exact & (shares >= 0.5)
    ledger.keep(inside | mostly if (inside | mostly | exact).any() else cut)
    for start, last in spans[exact].tolist():
        _read_into(ledger, core, head, max(start, first), min(last + 1, end))
    return bool((cut & ~exact).any())


def _read_into(ledger: Ledger, core: Core, head: Head, first: int, end: int) -> None:
    count = 0
    for entries in decisions.pages_between(core, head, (first, ""), end, head.batches):
        for entry in filter(counts_in_results, entries):
            ledger.note(seen(entry, head.position))
        core.carry_on()
        if (count := count + len(entries)) > 2 * _RESCANNED:
            break
    ledger.flush()
