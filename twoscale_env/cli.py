"""The `twoscale` command. It only gathers the subcommands."""

from twoscale_env.data.command import import_command
from twoscale_env.evaluate.command import evaluate_command
from twoscale_env.evaluate.paper.command import paper_command
from twoscale_env.evaluate.sizing.command import size_command
from twoscale_env.evaluate.suite.command import suite_command
from twoscale_env.evaluate.sweeps.command import sweep_command
from twoscale_env.live.command import serve_command
from twoscale_env.support.console import run
from twoscale_env.train.command import train_command, train_lazily


def main() -> None:
    run(
        ("evaluate", evaluate_command),
        ("suite", suite_command),
        ("train", train_command),
        ("paper", paper_command),
        ("import", import_command),
        ("size", size_command),
        ("sweep", sweep_command(train_lazily)),
        ("serve", serve_command),
        description="Compare ways of running batteries, find which size pays, and run a real one.",
    )
