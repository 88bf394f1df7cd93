"""Marks which numbers are missing, since after centring "missing" and "average" look alike."""

from polyarm.features.tokens import Tokens, is_number
from polyarm.features.vocabulary import Vocabulary

_ABSENT, _PRESENT = "=%absent", "=%present"


class Gaps:
    """A number that came with the first reward is marked when absent, a later one when present.

    Either way the mark was 0 in everything learned before it existed.
    """

    def __init__(self, vocabulary: Vocabulary) -> None:
        known = self.known = vocabulary.columns
        numbers = [token for token in vocabulary.tokens if is_number(token)]
        self.if_present = {name for name in numbers if name + _PRESENT in known}
        self.if_absent = set(numbers) - self.if_present

    def mark(self, tokens: Tokens) -> Tokens:
        if self.if_present:
            tokens.update({n + _PRESENT: 1.0 for n in sorted(self.if_present & tokens.keys())})
        if not tokens.keys() >= self.if_absent:
            tokens.update({n + _ABSENT: 1.0 for n in sorted(self.if_absent - tokens.keys())})
        return tokens

    def mark_new(self, tokens: Tokens, late: bool) -> Tokens:
        if late and not tokens.keys() <= self.known.keys():
            new = [token for token in tokens if token not in self.known and is_number(token)]
            tokens.update({name + _PRESENT: 1.0 for name in new})
        return self.mark(tokens)
