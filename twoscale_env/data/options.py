"""What the user says about one file, and how messages spell those options."""

from __future__ import annotations

import datetime as dt
import json
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from twoscale_env.support.errors import InputError, Notice

FILE_OPTIONS = ("select", "tz", "unit", "stamps", "day_order", "decimal", "time_column", "skip_rows", "duplicates")
MAX_GAP_HOURS = 3.0

_CHOICES = {
    "kind": ("price", "power"),
    "stamps": (None, "start", "end", "change"),
    "day_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "duplicates": (None, "first", "last", "mean", "sum"),
}
_in_command = ContextVar("in_command", default=False)


@contextmanager
def command_spelling() -> Iterator[None]:
    """Inside this block, messages name the command's options instead of Python's arguments."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def spell(name: str, value: object = None, role: str | None = None) -> str:
    """An option as the user would type it. `role` is the file of a site that it belongs to."""
    if _in_command.get():
        flag = "--" + (f"{role}_{name}" if role else name).replace("_", "-")
        if isinstance(value, bool):
            return flag if value else flag.replace("--", "--no-", 1)
        values = value if isinstance(value, list) else [value]
        return flag if value is None else " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)
    text = "..." if value is None else str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    if role:
        return f'{role}_options={{"{name}": {text}}}'
    return name if value is None else f"{name}={text}"


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


def listing(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:70]) for name in names[:most]) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series`, which documents them, and the file's role in a site."""

    kind: str
    select: str | Sequence[str] | None = None
    tz: str | None = None
    unit: str | None = None
    stamps: str | None = None
    day_order: str | None = None
    decimal: str | None = None
    time_column: str | int | None = None
    skip_rows: int = 0
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    max_gap_hours: float = MAX_GAP_HOURS
    start: str | dt.date | None = None
    role: str | None = None
    site_tz: str | None = None  # The clock of last resort.
    with_export: bool = False  # A meter's export is read along with its selected import.

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = listing([choice for choice in choices if choice])
                raise InputError(f"{self.spell(name, str(getattr(self, name)))} is not one of {allowed}.")
        if not (isinstance(self.max_gap_hours, int | float) and self.max_gap_hours >= 0):
            raise InputError(f"{spell('max_gap_hours')} must be a number of hours, 0 or more.")
        if not (isinstance(self.skip_rows, int) and 0 <= self.skip_rows < 2**31):
            raise InputError(f"{self.spell('skip_rows')} must be a whole number of rows, 0 or more.")

    @property
    def layout_hint(self) -> str:
        """The way out for any table that is not understood."""
        time, value, skip = map(self.spell, ("time_column", "select", "skip_rows"))
        return f"If the layout is misread, name the times with {time}, the values with {value}, or give {skip}."

    @property
    def terms(self) -> list[str]:
        """The names to select, none or several."""
        terms = self.select if isinstance(self.select, list | tuple) else [self.select]
        return [str(term) for term in terms if term is not None and str(term).strip()]

    def spell(self, name: str, value: object = None) -> str:
        return spell(name, value, self.role if name in FILE_OPTIONS else None)
