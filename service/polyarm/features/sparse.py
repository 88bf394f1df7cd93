"""What finds no column, as hashed features: words, ids, embeddings and the numbers left over.

Each named feature has about unit length, so that none drowns the others by its size alone.
"""

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from polyarm.features.parts import Side
from polyarm.features.tokens import is_number, name_of
from polyarm.features.vocabulary import Vocabulary
from polyarm.features.words import words
from polyarm.numeric import Floats, Ints
from polyarm.state import Stateful

_MOST_LISTS, _MOST_NUMBERS, _MOST_NAMES = 16, 2000, 64
_MOST_TEXTS = 8
_NUMBERS = "%numbers"
_SAMPLE, _REPEATS = 256, 3
"""An id counts once so many of a sample of its values have come again."""

_PAIR = 0.4
"""A pair of words, beside one."""

_REACH = 5.0
_STRIDE = 0x2545F4914F6CDD1D


class Items(NamedTuple):
    keys: Ints
    values: Floats


def key_of(text: str) -> int:
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True) | 1


def positions(name: str, count: int) -> Ints:
    return key_of(name) + 2 * np.arange(count) * _STRIDE


def joined(items: list[Items]) -> Items:
    return Items._make(map(np.concatenate, zip(*items, strict=True))) if items else NOTHING


NOTHING = Items(np.zeros(0, np.int64), np.zeros(0))


class Sparse(Stateful):
    """For the context, or for the arms.

    `moments` has each list's count, means and sums of squares. `samples` has the smallest hashes
    of the values of each category that has outgrown its columns, until it is `recurring`.
    """

    saved = ("moments", "numbers", "samples", "repeats", "recurring")

    def __init__(self) -> None:
        self.moments: dict[str, Floats] = {}
        self.numbers: dict[str, int] = {}
        self.samples: dict[str, Ints] = {}
        self.repeats: dict[str, int] = {}
        self.recurring: list[str] = []

    def observe(self, side: Side, vocabulary: Vocabulary) -> None:
        if not side.tokens.keys() <= vocabulary.columns.keys():
            prose = {name for name, _ in side.texts}
            for token in side.tokens:
                if token not in vocabulary.columns and "=%" not in token:
                    self._left_over(token, side, prose)
        for name, values in self._lists(side).items():
            if name in self.moments or len(self.moments) < _MOST_LISTS:
                self._measure(name, values)

    def has_items(self, side: Side) -> bool:
        return bool(side.texts or side.lists or self.numbers or self.recurring)

    def items(self, side: Side) -> Items:
        found = [_text(name, text) for name, text in side.texts[:_MOST_TEXTS]]
        found += [
            Items(positions(name, values.size), values / values.size**0.5)
            for name, values in self.standardised(side).items()
        ]
        if self.recurring:
            by_name: dict[str, list[int]] = {}
            for token in side.tokens:
                if not is_number(token) and (name := name_of(token)) in self.recurring:
                    by_name.setdefault(name, []).append(key_of(token))
            found += [_alike(keys) for keys in by_name.values()]
        return found[0] if len(found) == 1 else joined(found)

    def standardised(self, side: Side) -> dict[str, Floats]:
        found = {}
        for name, values in self._lists(side).items():
            if (moments := self.moments.get(name)) is not None and moments.shape[1] >= values.size:
                counts, means, squares = moments[:, : values.size]
                spreads = np.sqrt(squares / counts.clip(1)) + 1e-9 * np.abs(means) + 1e-100
                found[name] = np.nan_to_num((values - means) / spreads).clip(-_REACH, _REACH)
        return found

    def _lists(self, side: Side) -> dict[str, Floats]:
        if not self.numbers:
            return side.lists
        numbers = np.array([side.tokens.get(name, np.nan) for name in self.numbers])
        return side.lists | {_NUMBERS: numbers}

    def _left_over(self, token: str, side: Side, prose: set[str]) -> None:
        name = name_of(token)
        if is_number(token):
            if token not in self.numbers and token.partition("[")[0] not in side.lists:
                for number in filter(is_number, side.tokens):
                    if len(self.numbers) < _MOST_NUMBERS:
                        self.numbers.setdefault(number, len(self.numbers))
        elif name not in self.recurring and name not in prose:
            if name not in self.samples and len(self.samples) + len(self.recurring) >= _MOST_NAMES:
                return
            sample, key = self.samples.get(name, NOTHING.keys), key_of(token)
            self.repeats[name] = self.repeats.get(name, 0) + int(key in sample)
            if sample.size < _SAMPLE or key < sample[-1]:
                self.samples[name] = np.union1d(sample, [key])[:_SAMPLE]
            if self.repeats[name] >= _REPEATS:
                self.recurring.append(name)
                del self.samples[name], self.repeats[name]

    def _measure(self, name: str, values: Floats) -> None:
        moments = self.moments.get(name, np.zeros((3, 0)))
        if moments.shape[1] < values.size:
            moments = self.moments[name] = np.pad(
                moments, ((0, 0), (0, values.size - moments.shape[1]))
            )
        counts, means, squares = moments[:, : values.size]
        steps = np.nan_to_num(values - means)
        counts += ~np.isnan(values)
        means += steps / counts.clip(1)
        squares += steps**2 * (1 - 1 / counts.clip(1))


def _alike(keys: list[int]) -> Items:
    return Items(np.array(keys, np.int64), np.full(len(keys), max(len(keys), 1) ** -0.5))


@lru_cache(maxsize=512)
def _text(name: str, text: str) -> Items:
    found = words(text)
    values = np.array([_PAIR if " " in word else 1.0 for word in found])
    keys = np.array([key_of(f"{name} {word}") for word in found], np.int64)
    return Items(keys, values / max(np.linalg.norm(values), 1.0))
