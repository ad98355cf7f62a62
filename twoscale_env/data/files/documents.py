"""Files that are no tables, written out as tables: NEM12, Green Button XML, and JSON with a list of values."""

from __future__ import annotations

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias
from xml.etree import ElementTree

from twoscale_env.data.files.table import NoSeriesError
from twoscale_env.support.errors import InputError

Row: TypeAlias = Sequence[object]

_NEM12 = re.compile(rb'(?:sep=.)?\s*"?100"?([,;\t])\s*"?NEM12|\s*200([,;\t])\w{10,11}\2[A-Z]\d')
_NEM12_FLOWS = {"E": "import", "B": "export"}  # The other channels are reactive power and the like.
_GREEN_BUTTON_FLOWS = {"1": "import", "19": "export", "4": "net"}
_WATT_HOURS = "72"
_AS_CSV = "Download the same data as CSV or xlsx"


def as_table(name: str, text: bytes) -> tuple[str, bytes]:
    """A document's name and text as a CSV table. Any other text is returned as it is."""
    head = text[:300].lstrip().lower()
    if found := _NEM12.match(text):
        rows = _nem12(name, text.decode(), (found[1] or found[2]).decode())
    elif re.match(rb"<(\?xml|!|html|\w+:\w+|feed|\w+ xmlns)", head):
        rows = _green_button(name, text.decode())
    elif re.match(rb'\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,', head):
        rows = _json(name, text.decode())
    else:
        return name, text
    return f"{name} (as a table)", as_csv(rows)


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return codecs.encode(text.getvalue(), errors="replace")


def _nem12(name: str, text: str, separator: str) -> list[Row]:
    """A 200 record names a channel, a 300 record holds a day, and 400 records give the quality of its parts."""
    rows: list[Row] = [["NMI", "NEM12 channel", "Date", "Time", "Value", "Unit", "Status"]]
    day: list[list[str]] = []
    meter, channel, unit, clocks = "", "", "", [""]
    for number, line in enumerate(text.splitlines(), 1):
        try:
            kind, *record = [entry.strip() for entry in next(csv.reader([line], delimiter=separator))] or [""]
            if kind == "200":
                meter, suffix, unit, minutes = record[0], record[3], record[6], int(record[7])
                channel = f"{suffix} {_NEM12_FLOWS[suffix[0]]}" if suffix[0] in _NEM12_FLOWS else ""
                edges = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, 1441, minutes)]
                clocks = list(map("{} - {}".format, edges, edges[1:]))
            elif kind == "300":
                date, values, quality = record[0], record[1 : len(clocks) + 1], record[len(clocks) + 1]
                if not quality[:1].isalpha():
                    raise ValueError
                date, status = f"{date[:4]}-{date[4:6]}-{date[6:]}", "invalid" * quality.startswith("N")
                day = [[meter, channel, date, *timed, unit, status] for timed in zip(clocks, values, strict=True)]
                rows += day if channel else []
            elif kind == "400" and record[2].startswith("N"):
                for row in day[int(record[0]) - 1 : int(record[1])]:
                    row[-1] = "invalid"
        except (ValueError, IndexError, csv.Error):
            raise InputError(f"{name}, row {number} is not a whole NEM12 record. Download the file again.") from None
    return rows


def _green_button(name: str, text: str) -> list[Row]:
    unread = NoSeriesError(
        f"{name} is XML or HTML, of which only Green Button files with electricity in Wh are read. {_AS_CSV}."
    )
    if "IntervalReading" not in text or "<!DOCTYPE" in text:
        raise unread
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml .*?\?>", "", text).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not whole XML ({error}). Download it again.") from None

    def links(entry: ElementTree.Element, relation: str) -> set[str | None]:
        return {link.get("href") for link in entry.iterfind("{*}link") if link.get("rel") == relation}

    def holding(tag: str) -> list[ElementTree.Element]:
        return [entry for entry in root.findall("{*}entry") or [root] if entry.find(f".//{{*}}{tag}") is not None]

    def value(element: ElementTree.Element, tag: str, otherwise: str = "") -> str:
        return (element.findtext(f".//{{*}}{tag}") or otherwise).strip()

    rows: list[Row] = [["Green Button channel", "Start time", "End time", "Energy (Wh) in the interval"]]
    types, meters = holding("ReadingType"), [links(entry, "related") for entry in holding("MeterReading")]
    for block in holding("IntervalReading"):
        # A block links up to a meter, which links to the type of its values.
        related = {link for meter in meters if meter & links(block, "up") for link in meter}
        own = types if len(types) == 1 else [entry for entry in types if links(entry, "self") & related]
        if len(own) != 1:
            raise InputError(f"{name} is Green Button XML that does not link its values to their unit. {_AS_CSV}.")
        flow = _GREEN_BUTTON_FLOWS.get(value(own[0], "flowDirection", "1"))
        if value(own[0], "uom") != _WATT_HOURS or not flow or value(own[0], "accumulationBehaviour", "4") != "4":
            continue
        try:
            factor = 10.0 ** int(value(own[0], "powerOfTenMultiplier", "0"))
            for interval in block.iterfind(".//{*}IntervalReading"):
                start, length, energy = (value(interval, tag) for tag in ("start", "duration", "value"))
                rows.append([flow, start, int(start) + int(length), energy and float(energy) * factor])
        except (ValueError, OverflowError):
            raise InputError(f"{name} has an IntervalReading that is not whole numbers. {_AS_CSV}.") from None
    if len(rows) == 1:
        raise unread
    return rows


def _json(name: str, text: str) -> list[Row]:
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        found = sorted(_lists(document, []), key=lambda table: -len(table[1]))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not whole JSON ({error}). Download it again.") from None
    if not found or (len(found) > 1 and 4 * len(found[1][1]) >= len(found[0][1])):
        raise NoSeriesError(
            f"{name} is JSON with {'several lists' if found else 'no list'} of values, and only one with a single "
            f"list of times and values is read. {_AS_CSV}, or keep one list in the file."
        )
    titles, rows = found[0]
    return [*titles[-10:], *rows]


def _lists(node: Any, titles: list[Row]) -> Iterator[tuple[list[Row], list[Row]]]:
    """Each table in a JSON value, with the texts that stand above it, such as its unit."""
    if isinstance(node, dict):
        titles = [*titles, *([f"{key}: {text}"] for key, text in node.items() if isinstance(text, str))]
        columns = {key: one for key, one in node.items() if isinstance(one, list) and one and _is_flat(one)}
        if columns and len({len(column) for column in columns.values()}) == 1:
            yield titles, [list(columns), *zip(*columns.values(), strict=True)]
        for child in node.values():
            yield from _lists(child, titles)
    elif isinstance(node, list) and node:
        records = [_flattened(one) for one in node if isinstance(one, dict)]
        if len(records) == len(node) and all(_is_flat(record.values()) for record in records):
            names = list(dict.fromkeys(key for record in records for key in record))
            yield titles, [names, *([record.get(key) for key in names] for record in records)]
        elif all(isinstance(one, list) and len(one) < 20 and _is_flat(one) for one in node):
            yield titles, node
        else:
            for child in node:
                yield from _lists(child, titles)


def _is_flat(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _flattened(value, f"{prefix}{key} ") if isinstance(value, dict) else {prefix + key: value}
    return flat
