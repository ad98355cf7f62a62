"""The suite's tasks. Released ones never change: other tasks, data or scores make a new version."""

from __future__ import annotations

from collections.abc import Iterable

from twoscale_env.support.errors import InputError, unknown

VERSION = 1
TASKS = ("paper", "solar", "merchant", "feeder", "home", "factory")
EPISODES = 1  # seeded 0
# Tasks on the same prices and weeks have one sampling error, so they draw it from one random stream.
STREAMS = {"paper": 0, "solar": 1, "home": 1, "merchant": 2, "feeder": 2, "factory": 3}


def chosen_tasks(tasks: str | Iterable[str] | None) -> list[str]:
    """Checked, and in the suite's order."""
    if isinstance(tasks, str):
        tasks = [name.strip() for name in tasks.split(",") if name.strip()]
    if not (names := list(TASKS if tasks is None else tasks)):
        raise InputError(f"No task was given. Choose from: {', '.join(TASKS)}.")
    for name in names:
        if name not in TASKS:
            raise InputError(f"{unknown('task', name, TASKS)} For a site of your own, use `twoscale evaluate`.")
    return [name for name in TASKS if name in names]
