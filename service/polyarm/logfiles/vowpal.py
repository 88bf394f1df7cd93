"""Vowpal Wabbit's text format, with labels of the form action:cost:probability.

    shared |user device=phone        1:-1:0.5 | device=phone
    0:-1:0.5 |action id=sale         2:0:0.5 | device=laptop
    |action id=plain

On the left, a decision is a block of lines, one for each arm (`--cb_adf`). On the right it is one
line, and the arms are numbers (`--cb`). The reward is minus the cost.
"""

import re
from collections.abc import Iterator
from itertools import count, islice
from typing import Any, NamedTuple

from polyarm.logfiles.decoding import Text, bad_line
from polyarm.logfiles.records import Row
from polyarm.logfiles.vowpal_arms import MINUS_COST, gather, name_arms
from polyarm.wire.fields import MAX_ARMS

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_LABEL = re.compile(rf"([^\s:|]+):({_NUMBER.pattern}):({_NUMBER.pattern})", re.ASCII)
_OFFERED = re.compile(rf"\d+(:{_NUMBER.pattern})?", re.ASCII)
"""An action that was not chosen. It may have a cost, but has no probability."""

_STARTS = re.compile(
    rf"(?:ccb |slates )?shared\s+\||[^|,;]*{_LABEL.pattern}[^|,;]*\|"
    rf"|(?:\d+:{_NUMBER.pattern} +)+\|",
    re.ASCII,
)
_SEARCHED_LINES = 200

ROLES = {"action": "arm", "cost": "minus the reward", "probability": "probability"}


class _Line(NamedTuple):
    number: int
    is_shared: bool
    label: tuple[str, float, float] | None
    actions: list[str]
    has_other_costs: bool
    tag: str | None
    features: dict[str, Any]


def recognises(text: Text) -> bool:
    """Lines for arms that were not chosen may come first."""
    for line in islice(filter(None, map(str.strip, text.lines())), _SEARCHED_LINES):
        if _STARTS.match(line):
            return True
        if "|" not in line or re.search("[,;]", line.partition("|")[0]):
            return False
    return False


def rows(text: Text, notes: list[str]) -> Iterator[Row]:
    notes.append(
        f"Read as Vowpal Wabbit text. {MINUS_COST} Namespaces are left out of the features' names, "
        "except where two have the same name."
    )
    unlabelled = 0
    for row in _blocks(text) if _has_blocks(text) else _single_lines(text, notes):
        if row:
            yield row
        unlabelled += row is None
    if unlabelled:
        notes.append(f"Examples with no label name no chosen arm, and were left out: {unlabelled}.")


def _has_blocks(text: Text) -> bool:
    """A block has a shared line, or one label among its lines. Single lines have one each."""
    labels, lines, blocks = 0, 0, 0
    for line in islice(_lines(text), MAX_ARMS * 2):
        if line is None:
            blocks += lines > 1 and labels == 1
            labels = lines = 0
        elif line.is_shared:
            return True
        else:
            labels, lines = labels + bool(line.label), lines + 1
            if labels > 1:
                return blocks > 0
    return blocks > 0 or (lines > 1 and labels == 1)


def _single_lines(text: Text, notes: list[str]) -> Iterator[Row | None]:
    other_costs = 0
    for line in filter(None, _lines(text)):
        if line.is_shared:
            raise bad_line(line.number, "a shared line cannot follow examples of one line each.")
        if line.label is None:
            yield None
            continue
        arm, cost, probability = line.label
        known = {"arm": arm, "reward": 0.0 - cost, "probability": probability}
        if len(line.actions) > 1:
            known["arms"] = line.actions
        other_costs += line.has_other_costs
        yield line.number, known | {"context": line.features}, {}
    if other_costs:
        notes.append(
            "The chosen action is the one with a probability. Examples in which the costs of "
            f"others were left out: {other_costs}."
        )


def _blocks(text: Text) -> Iterator[Row | None]:
    """While every block has had a shared line, one without may be the rest of the one before."""
    all_shared: bool | None = None
    was_labelled = True
    for block in _grouped(text):
        row = _decision(block)
        if all_shared and not block[0].is_shared and not (row and was_labelled):
            lacks = "the block before has no label" if row else "no label"
            cause = (
                f"these arms have no shared line, and {lacks}. Remove the empty line before them."
            )
            raise bad_line(block[0].number, cause)
        all_shared, was_labelled = block[0].is_shared and all_shared is not False, row is not None
        yield row


def _grouped(text: Text) -> Iterator[list[_Line]]:
    block: list[_Line] = []
    for line in _lines(text):
        if block and (line is None or line.is_shared):
            yield block
            block = []
        if line is not None:
            block.append(line)
            if len(block) > MAX_ARMS + 1:
                raise bad_line(line.number, f"a decision may have at most {MAX_ARMS} arms.")
    if block:
        yield block


def _decision(block: list[_Line]) -> Row | None:
    shared, lines = (block[0].features, block[1:]) if block[0].is_shared else ({}, block)
    if not lines:
        raise bad_line(block[0].number, "no arm follows this shared line. Remove any empty line.")
    labelled = [(place, line.label) for place, line in enumerate(lines) if line.label]
    if len(labelled) > 1:
        cause = "this decision has a second label. Put an empty line between decisions."
        raise bad_line(lines[labelled[1][0]].number, cause)
    if not labelled:
        return None
    bare = [line for line in lines if not (line.label or line.tag or line.features)]
    if bare and any(line.features for line in lines):
        cause = "this arm has no features, unlike the others. Remove it, or give it an id."
        raise bad_line(bare[0].number, cause)
    chosen, (_, cost, probability) = labelled[0]
    arms = name_arms([line.tag for line in lines], [line.features for line in lines])
    known = {"arm": arms[chosen]["id"], "reward": 0.0 - cost, "probability": probability}
    return block[0].number, known | {"arms": arms, "context": shared}, {}


def _lines(text: Text) -> Iterator[_Line | None]:
    """None stands for an empty line."""
    for number, content in enumerate(text.lines(), 1):
        yield _parse(number, content.strip()) if content.strip() else None


def _parse(number: int, content: str) -> _Line:
    head, bar, body = content.partition("|")
    words, tag = head.split(), None
    if not bar:
        raise bad_line(number, "a line of Vowpal Wabbit text needs a '|' before its features.")
    if words[:1] in (["ccb"], ["slates"], ["ca"]):
        raise bad_line(number, f"{words[0]} examples are not supported, only --cb and --cb_adf.")
    is_shared = words[:1] == ["shared"]
    words = words[is_shared:]
    if words and (words[-1][0] == "'" or not (head[-1].isspace() or ":" in words[-1])):
        tag = words.pop().removeprefix("'")
    labels = [_LABEL.fullmatch(word) for word in words if not _OFFERED.fullmatch(word)]
    has_other_costs = sum(":" in word for word in words) > len(labels)
    if has_other_costs and not labels:
        cause = (
            f"{head.strip()[:80]!r} has no probability, so no action is known to be the chosen one"
        )
        raise bad_line(number, f"{cause}. Write action:cost:probability.")
    if len(labels) > 1 and None not in labels:
        cause = f"{head.strip()[:80]!r} gives several actions a probability"
        raise bad_line(number, f"{cause}. Keep it on the chosen one alone.")
    is_odd = tag is not None and not any(map(str.isalnum, tag))
    if None in labels or is_odd or (tag or "").strip('"').lower() == "shared":
        raise bad_line(number, f"{head.strip()[:80]!r} is not one label action:cost:probability.")
    label = next(((m[1], float(m[2]), float(m[3])) for m in labels if m), None)
    actions = [word.partition(":")[0] for word in words]
    return _Line(number, is_shared, label, actions, has_other_costs, tag, _features(number, body))


def _features(number: int, body: str) -> dict[str, Any]:
    """`name:1.5` is a number, `name=value` and `name:value` are categories, and `name` is true.

    Values with no name, as in `:1.5`, are numbered from 0 in each namespace.
    """
    found: list[tuple[str, str, Any]] = []
    for part in body.split("|"):
        words = part.split()
        space, _, scale = (words.pop(0) if part[:1].strip() else "").partition(":")
        if scale and not _NUMBER.fullmatch(scale):
            raise bad_line(number, f"the scale of the namespace {space!r} is not a number.")
        places = count()
        for word in words:
            name, _, value = word.partition(":")
            name = name or str(next(places))
            if _NUMBER.fullmatch(value):
                found.append((space, name, float(value) * float(scale or 1)))
            elif value and "=" not in name:
                found.append((space, name, value))
            else:
                name, equals, value = word.partition("=")
                found.append((space, name, value if equals else True))
    return gather(found)
