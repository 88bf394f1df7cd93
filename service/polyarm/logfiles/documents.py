"""A file of JSON objects, one on each line or all in an array, as a stream."""

import json
import re
from collections.abc import Iterator
from typing import Any

from polyarm.errors import Invalid, Refusal
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.wire.fields import MAX_BODY_BYTES
from polyarm.wire.strict_json import parse_json

Objects = Iterator[tuple[int, dict[str, Any]]]
"""Each with the line that it starts on."""

_SPACE = re.compile(r"\s*")
_FIND_END = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode


def parse(line: int, content: str) -> Any:
    try:
        return parse_json(content.encode())
    except Refusal as error:
        raise bad_line(line, error.detail.replace("line 1, ", "")) from None


def in_file(text: Text) -> Objects | None:
    """None if it does not look like JSON."""
    first, second = text.first_lines()
    if not first:
        raise Invalid("The file is empty. Check that the right one was sent.")
    if re.match(r"\[\s*(?:[{\]]|$)", first):
        return _json_array(text)
    if first == "{":
        raise Invalid("This is one JSON object. Send an array of them, or one on each line.")
    return json_lines(text) if first.startswith("{") or second.startswith('{"') else None


def json_lines(text: Text) -> Objects:
    for line, content in enumerate(text.lines(), 1):
        if content.strip():
            row = parse(line, content)
            if not isinstance(row, dict):
                raise bad_line(line, "each line must be one JSON object.")
            yield line, row


def _json_array(text: Text) -> Objects:
    source = _Source(text)
    source.take("[")
    closed = source.peek() == "]" and bool(source.take("]"))
    while not closed:
        if source.peek() != "{":
            raise source.unexpected("an object")
        line = source.line
        yield line, parse(line, source.take_object())
        closed = source.take(",]") == "]"
    if source.peek():
        raise bad_line(source.line, "more follows the array. Put all the objects into one.")


class _Source:
    """Holds no more of the text than one object needs."""

    def __init__(self, text: Text) -> None:
        self._blocks, self._held, self._place = text.blocks(), "", 0
        self.line = 1

    def peek(self) -> str:
        """The next character that is not a space, or none at the end."""
        while True:
            self._advance(_SPACE.match(self._held, self._place).end())  # type: ignore[union-attr]
            if self._place < len(self._held) or not self._read_more():
                return self._held[self._place : self._place + 1]

    def take(self, one_of: str) -> str:
        found = self.peek()
        if not found or found not in one_of:
            raise self.unexpected(" or ".join(map(repr, one_of)))
        self._place += 1
        return found

    def take_object(self) -> str:
        while True:
            try:
                end = _FIND_END(self._held, self._place)[1]
            except (json.JSONDecodeError, RecursionError) as error:
                if len(self._held) - self._place > MAX_BODY_BYTES or not self._read_more():
                    cause = getattr(error, "msg", "nested too deep")
                    raise bad_line(
                        self.line,
                        f"this object is not valid JSON ({cause}), is cut short, or has over "
                        f"{MAX_BODY_BYTES} characters.",
                    ) from None
            else:
                content = self._held[self._place : end]
                self._advance(end)
                return content

    def unexpected(self, wanted: str) -> Refusal:
        found = repr(self.peek()) if self.peek() else "the end of the file"
        return bad_line(self.line, f"the JSON array should have {wanted} here, not {found}.")

    def _advance(self, to: int) -> None:
        self.line += self._held.count("\n", self._place, to)
        self._place = to

    def _read_more(self) -> bool:
        block = next(self._blocks, "")
        self._held, self._place = self._held[self._place :] + block, 0
        return bool(block)
