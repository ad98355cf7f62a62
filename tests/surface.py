"""The public surface as plain data: every argument of every public name, and every option of the command."""

import importlib
import inspect
from unittest import mock

import typer

from twoscale_env import cli

PACKAGES = ("twoscale_env", *(f"twoscale_env.{name}" for name in ("data", "policies", "evaluate", "train", "live")))


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, None if one.default is one.empty else repr(one.default)] for one in parameters]


def signatures():
    """Name, kind and default of each argument, for public functions and for the package's own methods."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            members = inspect.getmembers(thing, inspect.isroutine) if isinstance(thing, type) else [("", thing)]
            for member, function in members:
                public = not member.startswith("_") or member == "__init__"
                if public and (getattr(function, "__module__", None) or "").startswith("twoscale_env"):
                    found[f"{package.__name__}.{name}.{member}".rstrip(".")] = _arguments(function)
    return found


def options():
    """For each subcommand, whether each of its options is required."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as called:
        cli.main()
    commands = typer.main.get_command(called.call_args.args[0]).commands
    return {
        name: {flag: one.required for one in command.params for flag in one.opts} for name, command in commands.items()
    }
