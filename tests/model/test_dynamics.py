import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale_env import InputError

from helpers import ENV_ID, LOSSES, frame_of, make, play, random_actions, scenarios, site, tariff_cost

EXACT = {"rtol": 0, "atol": 1e-9}


def test_a_worked_case():
    """Two 30-minute slots a period. Prices are 40 then 60 ahead, and −20 in the last real-time slot."""
    scenario = site(
        frame_of([8, 4, 10, 2], [40, 40, 60, 60], [50, 30, 70, -20], minutes=30),
        time={"slot_minutes": 30, "slots_per_period": 2},
    )
    script = iter([[1, 1, 1], [-1, 0.5, -1], [1, 1, 0.5], [0, 0, 0]])
    _, _, trace = play(make(scenario), lambda _: next(script))
    assert trace.slow_charge_kwh.tolist() == [0, 0, -10, -10]  # only the commit slot's action counts, a period on
    assert trace.time_ahead_purchase_kwh.tolist() == [0, 0, 5, 5]
    assert trace.fast_soc_kwh.tolist() == [42, 47, 42, 44.5]
    assert trace.real_time_purchase_kwh.tolist() == [9, -3, 0, -6.5]
    expected = [9 * 0.05, -3 * 0.027, 5 * 0.06 / 2, 5 * 0.06 / 2 + 6.5 * 0.022]
    np.testing.assert_allclose(-trace.reward, expected, **EXACT)


@given(scenarios(), st.integers(0, 99))
def test_the_constraints_hold_for_any_scenario_and_actions(scenario, seed):
    env = make(scenario)
    observations, _, trace = play(env, random_actions(seed, reach=3), seed, steps=420)
    T, slot = scenario.time.slots_per_period, scenario.time.slot_minutes / 60
    periods, market = trace.iloc[::T], scenario.market
    assert all(observation in env.observation_space for observation in observations)

    for unit, name, rows, hours in ((scenario.slow, "slow", periods, T * slot), (scenario.fast, "fast", trace, slot)):
        soc, charge = rows[f"{name}_soc_kwh"].to_numpy(), rows[f"{name}_charge_kwh"].to_numpy()
        kept = unit.floor_kwh + (soc - unit.floor_kwh) * (1 - unit.self_discharge_per_hour) ** hours
        stored = np.where(charge > 0, charge * unit.charge_efficiency, charge / unit.discharge_efficiency)
        np.testing.assert_allclose(soc[1:], (kept + stored)[:-1], **EXACT)  # (1a), (3a)
        assert unit.floor_kwh <= soc.min() <= soc.max() <= unit.capacity_kwh  # (1b), (3b)
        assert -unit.discharge_kw * hours - 1e-9 <= charge.min() <= charge.max() <= unit.charge_kw * hours + 1e-9

    E, P, p = trace.time_ahead_delivery_kwh, trace.time_ahead_purchase_kwh, trace.real_time_purchase_kwh
    np.testing.assert_allclose(E, P - trace.slow_charge_kwh, **EXACT)  # (2)
    np.testing.assert_allclose(p, trace.net_load_kwh + trace.fast_charge_kwh - E / T, **EXACT)  # (4)
    assert E.between(market.min_delivery_kw * T * slot - 1e-9, market.max_delivery_kw * T * slot + 1e-9).all()
    assert (trace.groupby(trace.index // T)[["slow_charge_kwh", "time_ahead_delivery_kwh"]].nunique() == 1).all(
        axis=None
    )

    np.testing.assert_allclose(
        trace.real_time_sell, trace.real_time_buy - market.sell_discount * trace.real_time_buy.abs()
    )
    C = tariff_cost(market.time_ahead_cost, trace.time_ahead_buy, trace.time_ahead_sell, P, T * slot)
    c = tariff_cost(market.real_time_cost, trace.real_time_buy, trace.real_time_sell, p, slot)
    wear = scenario.slow.wear_cost_per_kwh * trace.slow_charge_kwh.abs() / T
    wear += scenario.fast.wear_cost_per_kwh * trace.fast_charge_kwh.abs()
    np.testing.assert_allclose(-trace.reward, C / T + c + wear, **EXACT)


@pytest.mark.parametrize("minutes", [1, 5, 15])
def test_an_hour_of_losses_is_the_same_at_any_slot_length(minutes):
    slots = 60 // minutes
    clock = {"slot_minutes": minutes, "slots_per_period": slots}

    def after_an_hour(action, **losses):
        env = make(site(time=clock, fast=losses))
        return play(env, lambda _: [0, 0, action], steps=slots)[2].fast_soc_after_kwh.iloc[-1]

    lossy = LOSSES | {"self_discharge_per_hour": 0}
    assert after_an_hour(1, **lossy) == pytest.approx(42 + 10 * 0.9)
    assert after_an_hour(-1, **lossy) == pytest.approx(42 - 10 / 0.8)
    assert after_an_hour(0, **LOSSES) == pytest.approx(42 * 0.99)


def test_the_projection_is_reported():
    env = make(site(fast={"capacity_kwh": 1}, slow={"charge_kw": 4}))
    _, _, trace = play(env, lambda _: [1.5, -2, 1], steps=12)
    assert trace.projection_kwh[0] == pytest.approx(10 / 12 - 0.5)
    assert trace.projection_kwh[11] == pytest.approx(10 / 12 + 2 + 30)


def test_a_day_of_lead_leaves_25_periods_uncommitted_and_counts_pending_charges():
    env = make(site(market={"commit_lead_hours": 24}, slow={"capacity_kwh": 50}))
    observations, _, trace = play(env, lambda _: [1, 0.5, 0], steps=30 * 12)
    periods = trace.iloc[::12]
    assert periods.slow_charge_kwh.tolist() == [0] * 25 + [10, 10, 5, 0, 0]
    assert periods.time_ahead_delivery_kwh.tolist() == [0] * 25 + [15] * 5

    seen = env.unwrapped.layout.decode(observations[3 * 12])
    assert (seen["slow_soc_kwh"], seen["committed_soc_kwh"]) == pytest.approx((25, 50))
    assert [seen[f"pending_charge_{k}_kwh"] for k in (21, 22, 23, 24)] == pytest.approx([0, 10, 10, 5])
    first_commit = env.unwrapped.layout.decode(observations[11])
    assert first_commit["commit_price"] == pytest.approx(periods.time_ahead_buy.iloc[25], rel=1e-5)


@pytest.mark.parametrize("tariff", [None, {"buy": {"fixed": 300}}])
@pytest.mark.parametrize("switch", ["charge_from_grid", "discharge_to_grid"])
def test_a_switch_stops_the_fast_battery_where_the_meter_would_turn(switch, tariff):
    """The site takes 1 kW and then gives 2 kW. Asked for 10 kW either way, the battery may only net against that."""
    frame = frame_of([1.0, -2.0] * 2, 40.0, 40.0, minutes=60)
    time = {"slot_minutes": 60, "slots_per_period": 1}
    scenario = site(frame, time=time, fast={switch: False}, tariff=tariff)
    single, batch = make(scenario), gym.make_vec(ENV_ID, 1, scenario=scenario, split="all")
    single.reset(seed=0), batch.reset(seed=0)
    expected = [0, 2, -10, -10] if switch == "charge_from_grid" else [10, 10, -1, 0]
    for ask, charge in zip([1, 5, -1, -5], expected, strict=True):
        action = np.array([0, 0, ask], np.float32)
        assert single.step(action)[4]["fast_charge_kwh"] == charge
        assert batch.step(action[None])[4]["fast_charge_kwh"] == [charge]
    with pytest.raises(InputError, match=rf"slow.*{switch} = false is for \[fast\] only"):
        site(frame, slow={switch: False})
