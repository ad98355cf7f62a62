"""Which rows under a header hold data: not the totals below, nor the titles and headers of later blocks."""

from __future__ import annotations

import difflib
import functools
import re
from dataclasses import replace

import numpy as np

from twoscale_env.data.files.publishers import key
from twoscale_env.data.files.table import Table
from twoscale_env.data.options import count, notify
from twoscale_env.data.text.column import ABSENT, Column
from twoscale_env.data.text.dates import are_stamps, stamp_kind
from twoscale_env.data.text.numbers import is_missing, is_number


def data_rows(table: Table, time_column: int) -> Table:
    times = table.columns[time_column]
    end = len(times)
    while end and not stamp_kind(times[end - 1]) and not re.match(r"\s*\d+[-/.]\d+[-/.]\d.*:", times[end - 1]):
        end -= 1
    footer = [row for at, row in enumerate(table.rows[end:], end) if any(c[at].strip() for c in table.columns)]
    if footer:
        notify(f"{table.name}: left out {count(len(footer), 'row')} with no date, from row {footer[0]} on.")
    keep = np.arange(len(times)) < end

    @functools.cache
    def is_header(entries: tuple[str, ...]) -> bool:
        if entries[time_column] == table.headers[time_column]:
            return True
        likeness = difflib.SequenceMatcher(None, key("".join(entries)), key("".join(table.headers)), autojunk=False)
        return not any(map(is_number, entries)) and likeness.quick_ratio() > 0.5 and likeness.ratio() > 0.5

    first_bytes = times.matrix[:end, 0]
    undated = np.flatnonzero((first_bytes < ord("0")) | (first_bytes > ord("9")))
    undated = undated[~are_stamps(times.take(undated))]
    headers: dict[int, tuple[str, ...]] = {}
    titles_from = -1  # The undated rows that lead up to a header are its titles.
    for row in reversed(undated.tolist()):
        entries = tuple(" ".join(column[row].split()) for column in table.columns[: len(table.headers)])
        is_blank = all(map(is_missing, entries))
        if not is_blank and is_header(entries):
            headers[row], titles_from = entries, row
        elif row == titles_from - 1:
            titles_from = row
        keep[row] = not (is_blank or row == titles_from or entries[time_column] in table.above[:1])
    return _by_block(table, dict(reversed(headers.items())), time_column).only(keep)


def _by_block(table: Table, headers: dict[int, tuple[str, ...]], time_column: int) -> Table:
    """Move each block's values to the columns that its own header, which starts at that row, names."""

    def names_in(header: tuple[str, ...]) -> tuple[str, ...]:
        """The first header may have gained a unit, or a name for a blank."""
        pairs = enumerate(zip(header, table.headers, strict=True))
        return tuple(
            first if at == time_column or key(own) in ("", key(first), key(first.split(" [")[0])) else own
            for at, (own, first) in pairs
        )

    blocks = [tuple(table.headers), *map(names_in, headers.values())]
    kinds = list(dict.fromkeys(blocks))
    if len(kinds) == 1:
        return table
    kind_of_row = np.repeat([kinds.index(block) for block in blocks], np.diff([0, *headers, len(table.rows)]))
    names = [*table.headers, *dict.fromkeys(name for kind in kinds for name in kind if name not in table.headers)]
    columns = [np.full(len(table.rows), ABSENT, f"S{max(c.raw.itemsize for c in table.columns)}") for _ in names]
    for number, kind in enumerate(kinds):
        rows = kind_of_row == number
        for at, name in enumerate(kind):
            columns[at if name == names[at] else names.index(name)][rows] = table.columns[at].raw[rows]
    return replace(table, headers=names, columns=[*map(Column, columns), *table.columns[len(table.headers) :]])
