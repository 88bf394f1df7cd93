"""Numbers and times as people write them. What could mean two things is refused."""

import re
from datetime import datetime, timedelta

from polyarm.times import micros_at

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n", "<na>"})
TRUTH = {"true": True, "false": False}
ANSWERS = TRUTH | dict.fromkeys(["yes", "y", "t"], True) | dict.fromkeys(["no", "n", "f"], False)
"""What counts as 1 or 0 where a number is needed."""

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_GAPS = " \xa0\u202f'\u2019"
_NUMBERS = {
    style: re.compile(
        rf"[+\-\u2212]?(?:(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for style, mark, group in [("point", ".", ","), ("comma", ",", ".")]
}
_PLAIN = {
    style: str.maketrans({**dict.fromkeys(group + _GAPS), mark: ".", "\u2212": "-"})
    for style, mark, group in [("point", ".", ","), ("comma", ",", ".")]
}
_UNIT = r"[$€£¥₹₩₽₺]|(?:US|R|A|C)\$|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+\-\u2212])?\s*(?P<before>{_UNIT})?\s*(?P<inner>[(\-\u2212])?"
    rf"(?P<digits>[.,]?\d(?:[\d.,{_GAPS}]*\d)?)(?P<shut>\))?\s*(?P<after>%|{_UNIT})?(?P<close>\))?"
)

_DATE = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})"
    r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?",
    re.ASCII | re.IGNORECASE,
)


def fits(cell: str, style: str) -> bool:
    """Whether this is a number with that decimal mark. Codes with leading zeros are not."""
    return _NUMBERS[style].fullmatch(cell) is not None


def undress(cell: str) -> tuple[str, str]:
    """A cell with no currency, percent sign or accountant's brackets, and the unit that it had.

    >>> [undress(cell) for cell in ["$1,250.00", "(12,50 €)", "3 %", "(3)", "3 apples"]]
    [('1,250.00', '$'), ('-12,50', '€'), ('3', '%'), ('(3)', ''), ('3 apples', '')]
    """
    match = _DRESSED.fullmatch(cell)
    if match is None or bool(match["before"]) == bool(match["after"]):
        return cell, ""
    marks = "".join(match[name] or "" for name in ("open", "sign", "inner", "shut", "close"))
    if marks not in ("", "+", "-", "\u2212", "()"):
        return cell, ""
    return "-" * (marks not in ("", "+")) + match["digits"], match["before"] or match["after"]


def number(cell: str, style: str) -> float:
    bare, unit = undress(cell)
    # In decimal, so that 0.7% is the same number as 0.007.
    return float(bare.translate(_PLAIN[style]) + "e-2" * (unit == "%"))


def quoted_number(text: str) -> float | str:
    """A number in a format with no columns to tell its decimal mark by, or else the text."""
    if text.lower() in ANSWERS:
        return float(ANSWERS[text.lower()])
    bare = undress(text)[0]
    is_clear = fits(bare, "point") and ("," not in bare or not fits(bare, "comma"))
    return number(text, "point") if is_clear else text


def microseconds(value: object, date_order: str | None) -> int:
    """A time with no zone is UTC. A number is seconds, milliseconds or finer since 1970."""
    if isinstance(value, str) and fits(value, "point"):
        value = number(value, "point")
    if isinstance(value, int | float) and not isinstance(value, bool):
        for per_second in (1, 1e3, 1e6, 1e9):
            if 1e8 <= value / per_second < 1e10:
                return round(value * (1e6 / per_second))
    elif isinstance(value, str) and (moment := _moment(value, date_order)):
        since = micros_at(moment)
        if since >= 0:
            return since
    raise ValueError(f"{value!r} is not a time since 1970; write it like 2026-01-31T14:05:00Z")


def _moment(text: str, date_order: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        match = _DATE.fullmatch(text)
    if match is None:
        return None
    first, separator, second, third, hour, minute, seconds, half = match.groups()
    if len(first) == 4:
        year, month, day = first, second, third
    elif len(third) != 4:
        return None
    elif date_order == "mdy":
        year, month, day = third, first, second
    elif date_order == "dmy" or separator == ".":
        year, month, day = third, second, first
    else:
        raise ValueError(
            f"in {text!r}, day and month could be either way round; set date_order to dmy or mdy"
        )
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    try:
        start = datetime(int(year), int(month), int(day), hours, int(minute or 0))
    except ValueError:
        return None
    return start + timedelta(seconds=float((seconds or "0").replace(",", ".")))
