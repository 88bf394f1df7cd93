"""Numbers and times as people write them. What could mean two things is refused."""

import re
from datetime import UTC, datetime, timedelta

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n", "<na>"})
TRUTH = {"true": True, "false": False}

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
_DRESSED = re.compile(r"\(?[-\u2212]?[$€£¥]?\s?[-\u2212]?\d[\d.,\s]*\s?[%$€£¥-]?\)?")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DATE = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})"
    r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?",
    re.ASCII | re.IGNORECASE,
)


def fits(cell: str, style: str) -> bool:
    """Whether this is a number with that decimal mark. Codes with leading zeros are not."""
    return _NUMBERS[style].fullmatch(cell) is not None


def is_dressed_number(cell: str) -> bool:
    """Like 5%, $5 or (5): meant as a number, but its value or its sign needs a decision."""
    return _DRESSED.fullmatch(cell) is not None and any(sign in cell for sign in "%$€£¥(")


def number(cell: str, style: str) -> float:
    return float(cell.translate(_PLAIN[style]))


def microseconds(value: object, date_order: str | None) -> int:
    """A time with no zone is UTC. A number is seconds, milliseconds or finer since 1970."""
    if isinstance(value, str) and fits(value, "point"):
        value = number(value, "point")
    if isinstance(value, int | float) and not isinstance(value, bool):
        for per_second in (1, 1e3, 1e6, 1e9):
            if 1e8 <= value / per_second < 1e10:
                return round(value * (1e6 / per_second))
    elif isinstance(value, str) and (moment := _moment(value, date_order)):
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        if since >= timedelta(0):
            return since // timedelta(microseconds=1)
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
