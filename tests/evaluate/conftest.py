import sys

import pytest

from twoscale_env import cli


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `twoscale` in this process, which saves its start. It must succeed. Returns what it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twoscale", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        printed = capsys.readouterr()
        assert not ended.value.code, printed.err
        return printed

    return run
