import json
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from twoscale_env import InputError, Notice, Scenario
from twoscale_env.evaluate import evaluate, sweep
from twoscale_env.policies import make_policy

from helpers import ENV_ID, frame_of, made_up_frame, make, play, random_actions, site

sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra 'train'")

from stable_baselines3.common import env_checker, env_util, evaluation, monitor  # noqa: E402

from twoscale_env.train import DiscreteActions, ShapedReward, TwoScaleVecEnv, UnaidedReward, train  # noqa: E402
from twoscale_env.train.command import train_command  # noqa: E402
from twoscale_env.train.hyperparameters import load_hyperparameters  # noqa: E402
from twoscale_env.train.run_folder import load_checkpoint  # noqa: E402
from twoscale_env.train.sb3.learner import Sb3Learner  # noqa: E402
from twoscale_env.train.sb3.models import MODELS  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:The kept agent costs")
SCENARIO = site(made_up_frame(real_time=False))
ON_POLICY = {"copies": 16, "checkpoints": 1, "model": {"n_steps": 24, "batch_size": 128}}
OFF_POLICY = {"copies": 16, "checkpoints": 1, "model": {"learning_starts": 64, "buffer_size": 4000, "batch_size": 64}}


def test_stable_baselines3_takes_the_plain_environment_and_any_policy():
    with warnings.catch_warnings(action="error"):
        env_checker.check_env(gym.make(ENV_ID))
        env_checker.check_env(ShapedReward(gym.make(ENV_ID)))
    assert sb3.PPO("MlpPolicy", gym.make(ENV_ID), n_steps=64).learn(64).num_timesteps == 64
    assert env_util.make_vec_env(ENV_ID, 2).reset().shape[0] == 2

    env = make(site(), "test")
    mean, deviation = evaluation.evaluate_policy(make_policy("lyapunov", env), monitor.Monitor(env), 2)
    assert mean == pytest.approx(play(env, make_policy("lyapunov", env))[2].reward.sum(), abs=1e-5)
    assert deviation == 0


@pytest.mark.parametrize(
    ("flag", "wrap"), [({}, gym.Wrapper), ({"shaped": True}, ShapedReward), ({"unaided": True}, UnaidedReward)]
)
def test_the_vec_env_equals_stable_baselines3_s_own_loop(flag, wrap):
    arguments = {"scenario": SCENARIO.replace({"market.commit_lead_hours": 1}), "episode_days": 1 / 6}
    native = TwoScaleVecEnv(2, **flag, **arguments)
    looped = sb3.common.vec_env.DummyVecEnv([lambda: wrap(gym.make(ENV_ID, **arguments))] * 2)
    assert native.seed(7) == looped.seed(7)
    for env in (native, looped):
        env.set_options([{"fast_soc_kwh": 10}, {"fast_soc_kwh": 20}])
    np.testing.assert_allclose(native.reset(), looped.reset(), atol=1e-6)
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 2, 3)):
        (*got, infos), (*expected, expected_infos) = native.step(actions), looped.step(actions)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-4)
        for key, value in expected_infos[1].items():
            np.testing.assert_allclose(infos[1].get(key, False), value, atol=1e-6)


@pytest.mark.parametrize("algo", MODELS)
def test_numpy_inference_matches_and_a_run_resumes(algo, tmp_path):
    small = ON_POLICY if algo.startswith("ppo") else OFF_POLICY
    train(algo, SCENARIO, out=tmp_path, steps=768, hyperparameters=small)
    env = make(SCENARIO, "validation")
    agent, observations = make_policy(tmp_path, env), play(env, random_actions())[0].astype(float)
    inputs = agent.card["network"]["inputs"]
    hyper = load_hyperparameters(algo, small)
    learner, _ = load_checkpoint(tmp_path, lambda saved: Sb3Learner(SCENARIO, agent.card, hyper, saved))
    seen = observations[:, [env.unwrapped.layout.names.index(name) for name in inputs]].astype(np.float32)
    seen = learner.env.scaling.apply(seen) if learner.env.scaling else seen
    expected = learner.model.predict(seen, deterministic=True)[0]
    assert expected.std() > 1e-3
    np.testing.assert_allclose(agent.outputs(observations), expected, rtol=0, atol=1e-5)

    progress = train(scenario=SCENARIO, out=tmp_path, steps=1536, resume=True)
    assert progress.steps.tolist() == [768, 1536]
    kept = evaluate(SCENARIO, [tmp_path], split="validation").summary
    assert kept.total_cost[0] == pytest.approx(progress.total_cost.min())


def test_ppo_learns_and_never_reads_the_test_split(tmp_path):
    frame = made_up_frame(20, real_time=False)
    changed = frame.copy()
    changed.iloc[16 * 288 :, 1:] *= -3
    small = {"copies": 64, "checkpoints": 2, "model": {"n_steps": 24, "batch_size": 256}}
    runs = [
        train("ppo", site(data), out=tmp_path / str(k), steps=60_000, hyperparameters=small)
        for k, data in enumerate((frame, changed))
    ]
    assert runs[0].share_of_oracle.max() > 0.5
    assert runs[0].total_cost.equals(runs[1].total_cost)
    assert list((tmp_path / "0" / "tensorboard").iterdir())


@pytest.mark.parametrize("premium_lasts", [True, False])
def test_apg_keeps_a_bet_only_if_it_pays_on_validation(premium_lasts, tmp_path):
    frame = made_up_frame(30).assign(load_kw=0.0)
    premium = np.where(premium_lasts | (frame.index < 18 * 288), 30.0, -30.0)
    frame["real_time_price"] = frame.time_ahead_price + premium
    scenario = site(frame, slow={"capacity_kwh": 0}, fast={"capacity_kwh": 1})
    train("apg", scenario, out=tmp_path, steps=100_000, hyperparameters={"batch_slots": 2000, "remixes": 0, "bet": 0.5})
    env = make(scenario, "validation")
    bought_ahead = play(env, make_policy(tmp_path, env))[2].time_ahead_purchase_kwh.mean()
    assert bought_ahead > 5 if premium_lasts else abs(bought_ahead) < 1e-6


def test_apg_learns_resumes_and_never_reads_the_test_split(tmp_path):
    frame = made_up_frame(30)
    changed = frame.copy()
    changed.iloc[24 * 288 :, 1:] *= -3
    small = {"batch_slots": 2000, "checkpoints": 2, "remixes": 1}
    for name, data in (("one", frame), ("other", changed)):
        scenario = site(data, slow={"capacity_kwh": 20}, fast={"capacity_kwh": 5}, market={"commit_lead_hours": 2})
        train("apg", scenario, out=tmp_path / name, steps=100_000, hyperparameters=small)
    one, other = (pd.read_csv(tmp_path / name / "progress.csv") for name in ("one", "other"))
    assert one.total_cost.equals(other.total_cost)

    progress = train(scenario=scenario, out=tmp_path / "other", steps=110_000, resume=True)
    assert progress.total_cost[:2].tolist() == pytest.approx(other.total_cost.tolist())
    assert progress.storage_share.iloc[-1] > 0.5
    kept = evaluate(scenario, [tmp_path / "other"], split="validation").summary.iloc[0]
    assert kept.total_cost == pytest.approx(progress.total_cost.min(), rel=1e-5)
    assert kept.storage_share == pytest.approx(progress.storage_share.max(), abs=1e-4)


def test_the_dqn_recipe_of_the_docs_learns():
    hourly = site(made_up_frame(20, real_time=False), time={"slot_minutes": 60, "slots_per_period": 1})
    env = sb3.common.vec_env.DummyVecEnv([lambda: DiscreteActions(UnaidedReward(make(hourly, "train")))] * 8)
    model = sb3.DQN(
        "MlpPolicy", env, gamma=0.8, learning_rate=1e-3, batch_size=128, target_update_interval=1000, seed=0
    )
    assert evaluate(hourly, {"dqn": model.learn(8000)}, split="validation").summary.storage_share[0] > 0.5


def test_a_run_of_one_rollout_learns_and_an_agent_that_loses_to_idle_is_announced(tmp_path):
    flat = site(frame_of(5.0, np.full(1440, 40.0), 40.0), fast={"wear_cost_per_kwh": 1.0})
    for name, rate in (("fast", 1e-1), ("slow", 1e-5)):
        with pytest.warns(Notice, match="more on validation than idle"):
            train("ppo", flat, out=tmp_path / name, steps=300, hyperparameters=ON_POLICY | {"learning_rate": rate})
    with np.load(tmp_path / "fast" / "weights.npz") as fast, np.load(tmp_path / "slow" / "weights.npz") as slow:
        assert np.abs(fast["weight_0"] - slow["weight_0"]).max() > 0.01


def test_a_moved_project_resumes_and_its_hint_names_the_scenario(tmp_path, monkeypatch, capsys):
    (project := tmp_path / "project").mkdir()
    made_up_frame(real_time=False).to_csv(project / "series.csv", index=False)
    (project / "site.toml").write_text('series = "series.csv"')
    monkeypatch.chdir(project)
    train("ppo", project / "site.toml", out="runs/a", steps=384, hyperparameters=ON_POLICY)
    for name in ("card.json", "run.json", "scenario.toml"):
        assert tmp_path.name not in Path("runs/a", name).read_text()
    monkeypatch.chdir(tmp_path)
    project.rename("moved")
    train_command(Path("moved/runs/a"), steps=768, resume=True)
    words = capsys.readouterr().out.split()
    assert Scenario.load(words[words.index("--scenario") + 1]).series == Scenario.load("moved/site.toml").series
    Path("moved/series.csv").unlink()
    with pytest.raises(InputError, match="--scenario"):
        train(out="moved/runs/a", resume=True)


def test_the_command_survives_being_killed_and_overwrites_nothing(tmp_path):
    made_up_frame(real_time=False).to_csv(tmp_path / "series.csv", index=False)
    (tmp_path / "scenario.toml").write_text('series = "series.csv"')
    (tmp_path / "small.toml").write_text(
        "[ppo]\ncopies = 16\ncheckpoints = 6\n[ppo.model]\nn_steps = 24\nbatch_size = 384"
    )
    run = tmp_path / "run"
    command = [sys.executable, "-m", "twoscale_env.train", "--scenario", "scenario.toml", "--steps", "23040"]
    with subprocess.Popen([*command, "--hyperparameters", "small.toml", "--out", "run"], cwd=tmp_path) as process:
        while not (run / "checkpoint.zip").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL

    with pytest.raises(InputError, match="--resume"):
        train(out=run)
    with pytest.raises(InputError, match="another algo"):
        train("ppo-residual", out=run, resume=True)
    assert train(out=run, resume=True).steps.tolist() == [3840 * k for k in range(1, 7)]
    assert pd.read_csv(run / "progress.csv").steps.iloc[-1] == json.loads((run / "card.json").read_text())["steps"]
    assert not list(run.glob(".partial*"))
    (run / "checkpoint.zip").unlink()
    with pytest.raises(InputError, match="no checkpoint"):
        train(out=run, resume=True)


def test_a_sweep_over_training_seeds_reports_their_spread(tmp_path):
    settings = {"train.steps": 384} | {f"train.{key}": value for key, value in ON_POLICY.items()}
    table = sweep({"train.seed": [0, 1]}, SCENARIO, "idle", settings=settings, trainer=train, jobs=1, out=tmp_path)
    trained = table[table.policy == "ppo-trained"]
    assert trained.training_seeds.tolist() == [2, 2]
    again = evaluate(SCENARIO, sorted((tmp_path / "runs").iterdir())).summary
    np.testing.assert_allclose(again.total_cost, trained.total_cost)
    np.testing.assert_allclose(again.training_share_max, trained.share_of_oracle.max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "pop"}, "Did you mean 'ppo'"),
        ({"steps": 0}, "steps"),
        ({"hyperparameters": {"copies": 10**9}}, "copies"),
        ({"hyperparameters": {"model": {"n_steps": 10**6}}}, "copies × model.n_steps"),
        ({"algo": "apg", "hyperparameters": {"copies": 4}}, "copies"),
        ({"hyperparameters": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"hyperparameters": {"model": {"gama": 1}}}, "Did you mean 'gamma'"),
    ],
)
def test_mistakes_are_explained_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(scenario=SCENARIO, out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()
