"""What every registered policy must do, and what each planner must find."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from twoscale_env import InputError
from twoscale_env.evaluate import evaluate
from twoscale_env.model.battery import Battery
from twoscale_env.policies import POLICY_NAMES, make_policy
from twoscale_env.policies.registry import CONTROLLERS, GIVEN
from twoscale_env.train.rewards.marginal_values import STILL, Chain, Stages, marginal_values

from helpers import (
    ENV_ID,
    frame_of,
    made_up_frame,
    make,
    metered_scenarios,
    play,
    quiet_policy,
    scenarios,
    settled_total,
    site,
)

SELF_LIMITING = (
    "threshold",
    "lyapunov-adaptive",
    "mpc",
    "sdp",
    "ppo",
    "ppo-residual",
    "lyapunov-tuned",
    "self-consumption",
    "timer",
)


@pytest.mark.parametrize("lead", [0, 3])
@pytest.mark.parametrize("name", POLICY_NAMES)
def test_reordering_later_data_alters_no_earlier_action_but_the_oracle_s(name, lead):
    """A reordering keeps the split's extremes, which `lyapunov` is allowed to know."""
    frame, steps = made_up_frame(), 12 * 12
    cut = 8 * 288 + steps  # the test split starts on day 8
    reordered = frame.copy()
    for column, first in (("load_kw", cut), ("real_time_price", cut), ("time_ahead_price", cut + 12 * (lead + 1))):
        reordered.loc[first:, column] = frame[column].to_numpy()[first:][::-1]
    envs = [make(site(data, market={"commit_lead_hours": lead}), "test") for data in (frame, reordered)]
    original, other = (play(env, quiet_policy(name, env), steps=steps)[1] for env in envs)
    assert np.array_equal(original, other) == (name != "oracle")


@pytest.mark.parametrize("name", [name for name in POLICY_NAMES if name not in ("random", "oracle")])
def test_a_batch_acts_as_its_copies_would_alone_and_forgets_between_episodes(name):
    arguments = {"scenario": site(), "split": "train", "episode_days": 0.125}
    envs, single = gym.make_vec(ENV_ID, 2, **arguments), make(**arguments)
    policy, (observations, _), batched = quiet_policy(name, envs), envs.reset(seed=0), []
    for _ in range(36):
        batched.append(policy.predict(observations)[0])
        observations = envs.step(batched[-1])[0]
    assert batched[0].dtype == np.float32
    for copy in (0, 1):
        np.testing.assert_allclose(np.array(batched)[:, copy], play(single, policy, seed=copy)[1], atol=1e-4)


@pytest.mark.parametrize("name", POLICY_NAMES)
def test_a_running_policy_pickles_and_goes_on_alike(name):
    env = make(site(), "test", episode_days=0.25)
    policy = quiet_policy(name, env)
    observation = play(env, policy, steps=30)[0][-1]
    copied = pickle.loads(pickle.dumps(policy))
    for _ in range(30):
        action = policy.predict(observation)[0]
        np.testing.assert_allclose(copied.predict(observation)[0], action, atol=1e-4)
        observation = env.step(action)[0]


@pytest.mark.parametrize("name", [name for name in POLICY_NAMES if name != "oracle"])
def test_a_policy_made_from_a_scenario_acts_as_one_made_from_its_train_environment(name):
    scenario = site()
    env = make(scenario, "train", episode_days=0.125)
    assert np.array_equal(*(play(env, quiet_policy(name, source))[1] for source in (scenario, env)))


def test_a_scenario_is_anything_that_load_takes_and_is_not_enough_for_the_oracle(tmp_path):
    (tmp_path / "site.toml").write_text('base = "home"')
    for source in ("home", {"base": "home"}, tmp_path / "site.toml"):
        assert make_policy("threshold", source).layout.names == make("home").unwrapped.layout.names
    with pytest.raises(InputError, match="oracle: It reads the future from an environment"):
        make_policy("oracle", "home")


@pytest.mark.parametrize("tariff", [None, {"buy": {"spot": 1}, "demand": [{"per_kw": 9}], "demand_minutes": 30}])
@pytest.mark.parametrize("name", [name for name in CONTROLLERS if name not in ("idle", "random", "oracle")])
def test_a_controllers_memory_is_apart_from_its_fit_and_is_rebuilt_from_the_observations(name, tariff):
    scenario = site(time={"slot_minutes": 30, "slots_per_period": 2}, **({"tariff": tariff} if tariff else {}))
    used, restored = quiet_policy(name, scenario), quiet_policy(name, scenario)

    def fit():
        return pickle.dumps({key: value for key, value in vars(used).items() if key not in ("_running", "scenario")})

    before = fit()
    play(make(scenario, "validation"), used, steps=20)
    observations, actions, _ = play(make(scenario, "test"), used, steps=60)
    assert fit() == before
    assert np.array_equal([restored.predict(observation)[0] for observation in observations[:-1]], actions)


@settings(max_examples=20)
@given(scenarios(days=5))
def test_policies_that_limit_themselves_are_never_projected(scenario):
    scenario = scenario.replace({"market.time_ahead_cost.tiers": [], "market.real_time_cost.tiers": []})
    env = make(scenario, "test")
    for name in SELF_LIMITING:
        assert play(env, quiet_policy(name, env), steps=60)[2].projection_kwh.max() < 1e-4, name


@pytest.mark.parametrize("scenario", ["paper", "solar"])
def test_the_strong_policies_beat_lyapunov_and_not_the_oracle(scenario):
    summary = evaluate(scenario, ["lyapunov", *SELF_LIMITING[:5]], split="validation", episode_days=14).summary
    lyapunov, *others = summary.share_of_oracle
    assert all(lyapunov + 0.1 < share < 1 for share in others)


def test_mpc_with_a_perfect_forecaster_nearly_matches_the_oracle():
    frame = made_up_frame()
    frame = frame.assign(load_kw=frame.load_kw[::12].repeat(12).to_numpy(), real_time_price=frame.time_ahead_price)
    truth = np.tile(frame.iloc[8 * 288 :: 12, 1:].to_numpy().T / [[12], [1000], [1000]], 2)
    env = make(site(frame, slow={"capacity_kwh": 60}), "test")

    def forecaster(history, periods):
        return truth[:, len(history.net_load_kwh) :][:, :periods]

    idle, oracle, own, default = (
        settled_total(play(env, make_policy(name, env, **chosen))[2])
        for name, chosen in (("idle", {}), ("oracle", {}), ("mpc", {"forecaster": forecaster}), ("mpc", {}))
    )
    assert (idle - own) / (idle - oracle) > 0.9
    assert own < default
    with pytest.raises(InputError, match="three sequences"):
        play(env, make_policy("mpc", env, forecaster=lambda history, periods: [1, 2]))


def test_marginal_values_match_brute_force_dynamic_programming():
    bins, forecast, offsets = 12, np.array([30.0, 55.0, 20.0, 45.0]), np.array([-12.0, 3.0, 25.0])
    moves = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.2, 0.7]])
    battery = Battery(0.0, 12.0, 1.0, 1.0, 1.0, 1.0, 0.0, 2.0)
    stages = Stages(forecast, np.zeros(4), np.zeros(4), 0.1, 1, 0)
    got = marginal_values(battery, stages, STILL, Chain(offsets, moves), 40.0, 15.0, 1)[0]

    worth = np.tile(np.append(0, np.cumsum(40 + 15 * (1 - 2 * (np.arange(bins) + 0.5) / bins))), (3, 1))
    for price in forecast[::-1]:
        buy, padded = price + offsets[:, None], np.pad(worth, ((0, 0), (1, 1)), constant_values=-np.inf)
        worth = moves @ np.max([worth, padded[:, 2:] - buy - 2, padded[:, :-2] + 0.9 * buy - 2], axis=0)
    np.testing.assert_allclose(got, np.diff(worth))


def test_threshold_charges_when_cheap_and_serves_the_load_when_dear():
    prices = np.repeat([40.0] * 30 + [10.0, 40.0, 90.0, 40.0], 12)
    env = make(site(frame_of(6.0, prices, prices), fast={"capacity_kwh": 0}))
    periods = play(env, make_policy("threshold", env))[2].iloc[::12]
    assert periods.slow_charge_kwh.iloc[29:33].tolist() == pytest.approx([0, 10, 0, -10])
    assert periods.time_ahead_purchase_kwh.abs().max() < 1e-4  # the markets tie, so it nets in real time


@pytest.mark.parametrize(
    ("name", "message"), [("lyapnov", "Did you mean 'lyapunov'"), ("runs/none", "run folder .* does not exist")]
)
def test_unknown_names_are_explained(name, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, make())


@pytest.mark.parametrize("name", ["lyapunov-adaptive", "mpc", "sdp"])
@pytest.mark.parametrize("premium", [-15, 15])
def test_a_lasting_premium_is_traded(name, premium):
    frame = made_up_frame()
    bare = {"capacity_kwh": 0}
    scenario = site(frame.assign(real_time_price=frame.real_time_price + premium), slow=bare, fast=bare)
    trace = play(env := make(scenario, "test"), make_policy(name, env))[2]
    assert np.sign(premium) * trace.time_ahead_delivery_kwh[288:].mean() > 0.8 * 30  # after a day of history


def test_self_consumption_stores_the_surplus_and_serves_the_night():
    """By day 4 hours of 2.5 kW are spare, and by night 0.5 kW is drawn: 10 kWh in, and 10 × 0.9 × 0.8 out."""
    load = np.tile([-2.5] * 4 + [0.5] * 20, 5).repeat(12)
    fast = {"capacity_kwh": 20, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    env = make(site(frame_of(load, 40.0, 40.0), slow={"capacity_kwh": 0}, fast=fast))
    last_day = play(env, make_policy("self-consumption", env))[2].grid_kwh[-288:]
    assert last_day.min() > -1e-6
    assert last_day.sum() == pytest.approx(10 - 7.2, abs=1e-4)


def test_every_policy_says_what_it_is_given():
    assert set(POLICY_NAMES) <= set(GIVEN)
    assert [name for name, given in GIVEN.items() if given == "the future"] == ["oracle"]


@settings(max_examples=12)
@given(metered_scenarios(days=5))
def test_the_controllers_stay_feasible_under_any_tariff_and_limits(scenario):
    if not scenario.tariff:
        scenario = scenario.replace({"market.time_ahead_cost.tiers": [], "market.real_time_cost.tiers": []})
    env = make(scenario, "test")
    for name in ("self-consumption", "threshold", "lyapunov-tuned", "lyapunov-adaptive", "sdp", "lyapunov"):
        _, actions, trace = play(env, quiet_policy(name, env), steps=40)
        assert np.isfinite(actions).all(), name
        assert name == "lyapunov" or scenario.plant.connection.limited or trace.projection_kwh.max() < 1e-4, name
