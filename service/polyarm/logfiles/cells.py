"""Numbers as people write them. What could mean two things is refused."""

import re
from decimal import Decimal
from typing import Any, TypeGuard

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n", "<na>"})
NULLS = frozenset({"NULL", "null", "(null)", "[NULL]", "\\N", "NaN", "nan", "NaT", "<NA>", "#N/A"})
"""Missing even among categories, where NA may be a region, and none a plan."""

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


class Exact(str):
    """A workbook's number, whose decimal mark is a point whatever the cells around it have."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell in NULLS


def is_null(cell: str) -> bool:
    return not cell or cell in NULLS


def whole(value: Any) -> Any:
    """pandas turns whole numbers into floats if their column has a gap. This turns them back."""
    return int(value) if type(value) is float and value % 1 == 0 and abs(value) < 2**53 else value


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


def bare_number(cell: str, style: str) -> str:
    """With no unit and no groups, and with a decimal point."""
    return undress(cell)[0].translate(_PLAIN[style])


def number(cell: str, style: str) -> float:
    # In decimal, so that 0.7% is the same number as 0.007.
    return float(bare_number(cell, style) + "e-2" * ("%" in cell))


def quoted_number(text: str) -> float | str:
    """A number in a format with no columns to tell its decimal mark by, or else the text."""
    if text.lower() in ANSWERS:
        return float(ANSWERS[text.lower()])
    bare = undress(text)[0]
    is_clear = fits(bare, "point") and ("," not in bare or not fits(bare, "comma"))
    return number(text, "point") if is_clear else text


def is_percentage(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and undress(value.strip())[1] == "%"


def total(percentage: str, count: int) -> float:
    """What `count` decisions earned at this rate: a whole number, if one rounds to the rate.

    >>> total("3.8%", 20_011), total("3%", 20)
    (760.0, 0.6)
    """
    shown = Decimal(bare_number(percentage.strip(), "point"))
    exact = shown * count / 100
    slack = max(10.0 ** int(shown.as_tuple().exponent) / 200, 1e-12) * count
    return float(round(exact) if abs(round(exact) - exact) <= slack else exact)
