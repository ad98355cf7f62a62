import json
from pathlib import Path

import pandas as pd

from helpers import made_up_frame, twoscale

RELEASED = Path(__file__).parents[2] / "stored" / "v2"


def test_the_command_runs_every_experiment(tmp_path):
    made_up_frame(30, real_time=False).to_csv(tmp_path / "series.csv", index=False)
    (tmp_path / "scenario.toml").write_text('series = "series.csv"')
    done = twoscale(
        "paper",
        "--scenario",
        tmp_path,
        "--set",
        "lyapunov.iterations=300",
        "--set",
        "fast.capacity_kwh=90",
        "--out",
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert sorted(file.stem for file in tmp_path.glob("*.png")) == [
        "convergence",
        "cost_vs_v",
        "figure2",
        "states_of_charge",
    ]

    for name, columns in json.loads((RELEASED / "columns.json").read_bytes()).items():
        if name.startswith("paper "):
            assert set(columns) <= set(pd.read_csv(tmp_path / f"{name.removeprefix('paper ')}.csv")), name
    then, now = (json.loads((folder / "paper.json").read_bytes()) for folder in (RELEASED / "paper", tmp_path))
    assert set(then) <= set(now)

    assert "of iid, as Proposition 2 needs" in done.stdout and "without your fast.capacity_kwh" in done.stdout
    assert "HOLDS on iid. Proposition 2" in done.stdout
    verdicts = pd.read_csv(tmp_path / "verdicts.csv").set_index("claim").verdict
    assert [verdicts[f"(12) converges, as {form}"] for form in ("corrected", "printed")] == ["holds", "fails"]

    equal = pd.read_csv(tmp_path / "batteries.csv").query("v_choice == 'equal'").set_index("batteries")
    assert equal.total_cost.idxmax() == "no battery"
    assert equal.V.nunique() == 1
    assert equal.fast_range_kwh["slow only"] == equal.slow_range_kwh["fast only"] == 0

    against_v = pd.read_csv(tmp_path / "cost_vs_v.csv")
    assert len(against_v) == 5
    assert against_v.average_cost_frozen.between(against_v.relaxed_optimum, against_v.bound).all()

    excess = pd.read_csv(tmp_path / "convergence.csv").groupby(["update", "iteration"]).excess_cost.mean()
    assert excess.min() > -1e-9
    assert excess["corrected", 300] < excess["printed", 300] / 20
