import sys

import pytest

from twoscale_env import cli


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --scenario home --scenario paper",
        "size --scenario=home --sizes 5 --scenario paper",
        "suite --tasks home --tasks paper",
        "train --seed 1 --seed 2",
        "import --out a --out b",
    ],
)
def test_an_option_that_takes_one_value_is_not_given_twice(line, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["twoscale", *line.split()])
    with pytest.raises(SystemExit, match="1"):
        cli.main()
    assert f"Error: {line.split()[-2]} takes one value" in capsys.readouterr().err
