"""Finds a row of counts that only adds up its neighbours, as a pivot table's margins do."""

import re
from collections.abc import Iterator, Sequence

from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.records import Record

_NAMES = re.compile(
    r"(?i)\b(all|overall|(sub)?tota(l|le|ls|al)|sum|summe|somme|suma)\b|gesamt|ergebnis|合計|合计|总计|итог"
)


def notes(records: Sequence[Record]) -> Iterator[str]:
    """One whose arm is also named like a total is refused. Any other may be a coincidence."""
    found = sorted({*_sums(records), *_sums(records[::-1])})
    for line, arm in found:
        if _NAMES.search(arm):
            raise bad_line(line, f"{arm!r} is the total of the rows beside it. Remove it.")
    for line, arm in found[:1]:
        yield f"Line {line}, for {arm!r}, equals the sum of the rows beside it. Is it a total?"


def _sums(records: Sequence[Record]) -> Iterator[tuple[int, str]]:
    """The lines and arms of those that equal some rows just before them."""
    count, total, before = 0, 0.0, {0: (0, 0.0)}
    for place, record in enumerate(records):
        reward, fewest = record.reward or 0.0, 1 if _NAMES.search(record.arm) else 2
        start, earlier = before.get(count - record.stands_for, (place, 0.0))
        is_sum = place - start >= fewest and abs(total - earlier - reward) <= 0.005 * abs(reward)
        if is_sum and place - start == 1:  # as "a Total" follows a lone "a"
            is_sum = record.arm.startswith(records[start].arm + " ")
        if is_sum:
            yield record.line, record.arm
            continue
        count, total = count + record.stands_for, total + reward
        before[count] = place + 1, total
