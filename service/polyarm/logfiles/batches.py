"""A file of selects or rewards to send, as a stream of requests."""

from collections.abc import Iterator
from typing import Any

from polyarm.logfiles import documents, named_rows
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.logfiles.naming import Layout
from polyarm.logfiles.records import Row, read_fields
from polyarm.wire.requests import ImportOptions

SELECTS = Layout(("model", "decision_id", "unit", "arms", "context", "top_k", "slots"), ())
REWARDS = Layout(
    ("model", "decision_id", "unit", "slot", "event_id", "reward", "metrics"), ("reward",)
)


class BatchOptions(ImportOptions):
    event_id: str | None = None

    @property
    def columns(self) -> dict[str, str]:
        return super().columns | ({"event_id": self.event_id} if self.event_id else {})


def requests(
    text: Text,
    layout: Layout,
    options: BatchOptions,
    model: str | None,
    was_packed: bool,
    notes: list[str],
) -> documents.Objects:
    """`model` is for the rows that name none.

    A plain JSON file holds the requests as they are to be sent, so a wrong field is refused and not
    passed over. Any other file is a table, which is read as import reads it.
    """
    objects = documents.in_file(text)
    if objects is not None and not was_packed and options == BatchOptions():
        return ((line, {"model": model} | body if model else body) for line, body in objects)
    if objects is None:
        rows = named_rows.from_table(text, options, {}, notes, layout)
    else:
        rows = named_rows.from_objects(objects, options, {}, notes, layout)
    bodies = _rewards(rows, notes) if layout is REWARDS else _selects(rows)
    return ((line, _with_model(line, body, model)) for line, body in bodies)


def _rewards(rows: Iterator[Row], notes: list[str]) -> documents.Objects:
    unused: dict[str, None] = {}
    unrewarded = 0
    for line, known, others in rows:
        unused |= dict.fromkeys(others)
        body = {name: value for name, value in read_fields(line, known).items() if value != {}}
        if "reward" not in body and "metrics" not in body:
            unrewarded += 1
            continue
        if "decision_id" in body:
            body.pop("unit", None)
        elif "unit" not in body:
            raise bad_line(
                line,
                "the row has no decision_id and no unit. Fill one in, or name its column with the "
                "option decision_id or unit.",
            )
        yield line, body
    if unused:
        notes.append(f"Columns left out: {', '.join(unused)}. To send one, name it as a metric.")
    if unrewarded:
        notes.append(f"Rows with no reward, which were not sent: {unrewarded}.")


def _selects(rows: Iterator[Row]) -> documents.Objects:
    for line, known, others in rows:
        # The arms go as they were written, and the server checks them.
        arms = known.pop("arms", None)
        body = read_fields(line, known) | ({"arms": arms} if arms else {})
        if "arms" in others:
            raise bad_line(line, 'arms must be a JSON list, such as ["plain", "sale"].')
        if others:
            body["context"] = body.get("context", {}) | others
        yield line, body


def _with_model(line: int, body: dict[str, Any], model: str | None) -> dict[str, Any]:
    if not (model or "model" in body):
        raise bad_line(line, "the model is missing. Add a column for it, or use the option model.")
    return {"model": model} | body
