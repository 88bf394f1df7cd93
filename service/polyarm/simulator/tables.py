"""A labelled table as a bandit: the other columns are the context, and the right label pays 1."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from polyarm.errors import Invalid
from polyarm.logfiles import columns
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.logfiles.naming import matches
from polyarm.logfiles.table import Table, plain
from polyarm.simulator.worlds import Round, World
from polyarm.wire.requests import ImportOptions


def table_world(path: Path, label: str, options: ImportOptions) -> tuple[World, int]:
    """The world, and its number of rows. More rounds than that go through the rows again."""
    with path.open("rb") as file:
        table = Table(Text(file, options.encoding, []), [label])
        target = [plain(name) for name in table.header].index(plain(label))
        named = {i: name for i, name in enumerate(table.header) if name and i != target}
        kept = {i: False for i, name in named.items() if not matches(name, options.drop)}
        as_text = [i for i in kept if matches(named[i], options.text)]
        readers = columns.readers(table, kept, as_text, options.decimal, [])
        rows: list[tuple[str, dict[str, Any]]] = []
        for line, cells in table.rows():
            if not cells[target]:
                raise bad_line(line, "the label is missing. Fill it in, or remove the row.")
            rows.append((cells[target], {named[i]: read(cells[i]) for i, read in readers.items()}))
    if not rows:
        raise Invalid("The table has no rows.")
    arms = sorted({answer for answer, _ in rows})

    def play(seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        for start in range(0, rounds, len(rows)):
            for index in rng.permutation(len(rows))[: rounds - start]:
                answer, context = rows[index]
                pays = np.array([float(arm == answer) for arm in arms])
                yield Round(arms, pays, pays, context=context)

    return World(path.name, play, settings={"theta_bound": 1, "noise_bound": 1}), len(rows)
