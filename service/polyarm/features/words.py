"""Free text to words, in any script."""

import re
import unicodedata
from functools import cache
from itertools import pairwise

_FEWEST_WORDS, _FEWEST_SIGNS = 3, 6
"""Less than this is a label."""

_MOST = 512
_STEM = 5
"""A longer word also counts by so many first letters, which its other forms mostly share."""

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, which put no spaces between words."""

_LONG_RUN = re.compile(f"[{_UNSPACED}]{{{_FEWEST_SIGNS}}}")
_RUN = re.compile(f"([{_UNSPACED}]+)")


def is_prose(text: str) -> bool:
    """
    >>> [is_prose(text) for text in ("New York", "where is my card", "我的卡还没有到")]
    [False, True, True]
    """
    if len(text) < _FEWEST_SIGNS:
        return False
    has_words = len(text.split(None, _FEWEST_WORDS)) >= _FEWEST_WORDS
    return has_words or (not text.isascii() and _LONG_RUN.search(text) is not None)


def words(text: str) -> list[str]:
    """Its words, their stems and their pairs, once each. Where there are no spaces, its signs.

    >>> words("Card DECLINED!")
    ['card', 'declined', 'decli-', 'card declined']
    """
    spaced = _RUN.sub(lambda run: f" {' '.join(run[0])} ", unicodedata.normalize("NFKC", text))
    found = _word().findall(spaced.casefold())[:_MOST]
    stems = (word[:_STEM] + "-" for word in found if len(word) >= _STEM)
    return list(dict.fromkeys([*found, *stems, *map(" ".join, pairwise(found))]))


@cache
def _word() -> re.Pattern[str]:
    """Python's \\w leaves out the vowel signs of scripts such as Devanagari. An emoji is a word."""
    signs = (chr(code) for code in range(0x300, 0x2000))
    marks = "".join(sign for sign in signs if unicodedata.category(sign).startswith("M"))
    return re.compile(f"[\\w{marks}]+|[\u2600-\u27bf\U0001f300-\U0001faff]")
