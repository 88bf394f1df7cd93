"""Times as databases, analytics tools and people write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser

from polyarm.logfiles import cells
from polyarm.times import micros_at

_STAMP = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})?(?:\.0)?", re.ASCII)
_NUMERIC = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})"
    r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?",
    re.ASCII | re.IGNORECASE,
)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_HAS_MONTH = re.compile(_MONTH, re.IGNORECASE)
_HAS_YEAR = re.compile(rf"(?<![\d.:])\d{{4}}(?!\d)|^\d\d?-(?:{_MONTH})-\d\d\b", re.IGNORECASE)
_ZONED = re.compile(
    r"(?P<local>.*?\d:\d\d(?:[:.,]\d+)*(?:\s*[ap]m\b)?)\s*(?![ap]m\b)"
    r"(?:(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?"
    r"(?: [a-z]{3,4}| \(.*\)|\[.*\])?|(?P<name>[a-z][\w/+-]*))(?P<year> \d{4})?",
    re.ASCII | re.IGNORECASE,
)
_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "JST": 9}
_HOURS_AHEAD |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
"""CST, IST and BST are each the name of several zones."""

_SERIAL_DAYS = 25_569, 73_051  # the years 1970 to 2100
_LONGEST = 100
_FIRST = {"dmy": "day", "mdy": "month"}


class Moments:
    """Reads the times of one file, in which one date like 13/11/2026 settles all the others.

    `all_times` goes through the file anew, with each line. It is called only if a date that could
    be either way round comes before any that cannot.
    """

    def __init__(
        self,
        order: str | None,
        all_times: Callable[[], Iterable[tuple[int, object]]],
        notes: list[str],
    ) -> None:
        self._given = self._order = order
        self._all_times, self._notes, self._proof = all_times, notes, ""

    def microseconds(self, line: int, value: object) -> int:
        """A time with no zone is UTC. A number is 20261113, or seconds or finer since 1970."""
        time = None
        if isinstance(value, str | int | float) and (stamp := _STAMP.fullmatch(str(value))):
            with suppress(ValueError):
                time = datetime.fromisoformat(f"{stamp[1]}T{stamp[2] or '00'}")
        elif isinstance(value, str) and not cells.fits(value, "point"):
            time = self._written(line, value.strip()) if len(value) <= _LONGEST else None
        elif isinstance(value, str | int | float):
            number = cells.number(value, "point") if isinstance(value, str) else value
            for per_second in (1, 10**3, 10**6, 10**9):
                if 1e8 * per_second <= number < 1e10 * per_second:
                    return round(number * (1e6 / per_second))
            if _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]:
                raise ValueError(
                    f"{value} is not a time, but may be a spreadsheet's number for a day; format "
                    "the column as dates, and save it again"
                )
        if time is None or (since := micros_at(time)) < 0:
            shown = value[:_LONGEST] if isinstance(value, str) else value
            raise ValueError(
                f"{shown!r} is not a time since 1970; write it like 2026-01-31T14:05:00Z"
            )
        return since

    def _written(self, line: int, text: str) -> datetime | None:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        local, zoned = _without_zone(text)
        date = _NUMERIC.fullmatch(local)
        time = self._numeric(line, date) if date else _with_month_name(local)
        return time.replace(tzinfo=_zone(zoned)) if time and zoned else time

    def _numeric(self, line: int, date: re.Match[str]) -> datetime | None:
        first, _, second, third, hour, minute, seconds, half = date.groups()
        if len(first) == 4:
            year, month, day = first, second, third
        elif len(third) == 4 or (len(third) == 2 and self._given):
            month, day = (first, second) if self._order_of(line, date) == "mdy" else (second, first)
            year = third if len(third) == 4 else f"20{third}"
        elif len(third) == 2:
            raise ValueError(
                f"in {date[0]!r}, the year could be first or last; write it in full, or set "
                "date_order to dmy or mdy"
            )
        else:
            return None
        hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        try:
            start = datetime(int(year), int(month), int(day), hours, int(minute or 0))
        except ValueError:
            return None
        return start + timedelta(seconds=float((seconds or "0").replace(",", ".")))

    def _order_of(self, line: int, date: re.Match[str]) -> str:
        if self._given or date[2] == ".":
            return self._given or "dmy"
        if self._order is None:
            if int(date[1]) == int(date[3]):
                return "dmy"
            self._settle([(line, date[0])] if _order_shown(date) else self._all_times())
        if self._order is None:
            raise ValueError(
                f"in {date[0]!r}, day and month could be either way round; set date_order to dmy "
                "or mdy"
            )
        if (own := _order_shown(date)) and own != self._order:
            raise ValueError(
                f"{date[0]!r} has the {_FIRST[own]} first, unlike {self._proof}; write all dates "
                "one way"
            )
        return self._order

    def _settle(self, times: Iterable[tuple[int, object]]) -> None:
        for line, value in times:
            date = _NUMERIC.match(value.strip()) if isinstance(value, str) else None
            if date and (order := _order_shown(date)):
                self._order, self._proof = order, f"{date[0]!r} on line {line}"
                self._notes.append(
                    f"Dates were read with the {_FIRST[order]} first, as in {self._proof}."
                )
                return


def _order_shown(date: re.Match[str]) -> str | None:
    first, second = int(date[1]), int(date[3])
    if len(date[4]) != 4 or date[2] == "." or not min(first, second) <= 12 < max(first, second):
        return None
    return "dmy" if first > 12 else "mdy"


def _without_zone(text: str) -> tuple[str, re.Match[str] | None]:
    """dateutil is not given the zone: it reads GMT+1 as an hour behind, as POSIX does."""
    zoned = _ZONED.fullmatch(text)
    return (zoned["local"] + (zoned["year"] or ""), zoned) if zoned else (text, None)


def _zone(zoned: re.Match[str]) -> tzinfo:
    if zoned["sign"]:
        ahead = timedelta(hours=int(zoned["hours"]), minutes=int(zoned["minutes"] or 0))
        if ahead < timedelta(days=1):
            return timezone(-ahead if zoned["sign"] == "-" else ahead)
    elif zoned["name"].upper() in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[zoned["name"].upper()]))
    elif "/" in zoned["name"]:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(zoned["name"])
    raise ValueError(f"the zone of {zoned[0]!r} is not clear; write it as an offset, like +05:30")


def _with_month_name(text: str) -> datetime | None:
    """dateutil fills what is missing from a default, so two defaults show whether any was."""
    if not (_HAS_MONTH.search(text) and _HAS_YEAR.search(text)):
        return None
    try:
        one, other = (
            parser.parse(text, default=default, tzinfos=_refuse_zone)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 15))
        )
    except (ValueError, ArithmeticError):
        return None
    return one if one == other else None


def _refuse_zone(name: str | None, offset: int | None) -> None:
    if name is not None or offset is not None:
        raise ValueError("a zone in an unknown place")
