"""The promise, attacked. The judge is the environment's own bill, with the baseline run alone in a second episode."""

import random

import numpy as np
import pandas as pd
import pytest

from twoscale_env import Scenario

from helpers import LOSSES, TIERS, make, play, quiet_policy, random_actions

FLOOR, CAP = -300.0, 900.0  # per MWh
SLOTS = 96
pytestmark = pytest.mark.filterwarnings("ignore:.*(tariff.demand_minutes|averaged over):twoscale_env.Notice")


def battery(pick):
    capacity = pick([0.0, 3.0, 20.0, 20.0])
    sizes = {"capacity_kwh": capacity, "floor_kwh": capacity * pick([0.0, 0.2])}
    return sizes | {"charge_kw": pick([4, 15]), "discharge_kw": pick([4, 15])} | pick([{}, LOSSES])


def tariff(pick, minutes):
    """Its prices reach the bounds and never pass them."""
    demand = [{"per_kw": pick([2, 40])}, {"per_kw": 9, "hours": [22.5, 3]}][: pick([0, 0, 1, 2])]
    return {
        "buy": pick([{"spot": 1}, {"spot": 0.5, "fixed": 450}]),
        "sell": pick([{"spot": 1}, {"spot": 0.5, "fixed": -150}, {"fixed": 50}]),
        "demand": demand,
        "demand_minutes": minutes * pick([1, 1, 2, 3]),
        "monthly_fee": pick([0, 12]),
    }


def random_site(seed):
    """A day or more around a month's end or a change of clocks. Prices stay at either bound for some periods."""
    pick, rng = random.Random(seed).choice, np.random.default_rng(seed)
    minutes, T = pick([(15, 4), (15, 1), (30, 2), (30, 4), (60, 3)])

    def held(values, slots):
        return rng.choice(values, SLOTS).repeat(slots)[:SLOTS]

    start = pd.Timestamp(pick(["2024-01-31 12:00", "2024-12-31 12:00", "2024-03-30 18:00", "2024-10-26 18:00"]))
    frame = pd.DataFrame(
        {
            "time": pd.date_range(start, periods=SLOTS, freq=f"{minutes}min", tz="UTC"),
            "load_kw": held([0, 2, 10, 30], pick([1, 5])) * np.linspace(pick([0.2, 1]), 1, SLOTS),
            "solar_kw": held([0, 0, 8, 30], 3) * pick([0, 1]),
            "time_ahead_price": held([FLOOR, CAP, 0.0, 40.0], T * pick([1, 3])),
            "real_time_price": held([FLOOR, CAP, 0.0, 40.0], pick([1, 7])),
        }
    )
    market = {
        "commit_lead_hours": pick([0, 1, 3]) * minutes * T / 60,
        "sell_discount": pick([0.0, 0.1, 1.0]),
        "min_delivery_kw": pick([0, -12]),
        "max_delivery_kw": pick([0, 12]),
        "time_ahead_cost": pick([{}, TIERS, {"slope_per_kw": 20}]),
        "real_time_cost": pick([{}, {"tiers": [{"above_kw": 5, "surcharge": 400}]}]),
    }
    switches = {"charge_from_grid": pick([True, True, False]), "discharge_to_grid": pick([True, True, False])}
    return Scenario.load(
        {
            "series": frame,
            "timezone": pick(["UTC", "Europe/Berlin", "Asia/Kolkata"]),
            "time": {"slot_minutes": minutes, "slots_per_period": T},
            "slow": battery(pick),
            "fast": battery(pick) | switches,
            "grid": {"import_limit_kw": pick([None, None, 12]), "export_limit_kw": pick([None, None, 0, 6])},
            **({"tariff": tariff(pick, minutes)} if seed % 3 else {"market": market}),
        }
    )


class Script:
    """Plays a function of the observation."""

    def __init__(self, act):
        self.act = act

    def predict(self, observation):
        return self.act(observation), None


def attacker(kind, env, seed):
    def ruinous(observation):
        """Buys when it is dear and sells when it is cheap, which also leaves it full when the price falls."""
        seen = env.unwrapped.layout.decode(observation)
        ahead, now = (np.sign(seen[price] - 100e-3) for price in ("commit_price", "real_time_buy"))
        return np.array([ahead, ahead, now])

    def patient(observation):
        """Earns first, so that it has savings to lose."""
        return ruinous(observation) * (1 if next(slots) % 48 > 24 else -1)

    slots = iter(range(10**6))
    held = {"empty": lambda _: -np.ones(3), "full": lambda _: np.ones(3)}
    return Script({"ruinous": ruinous, "patient": patient, "random": random_actions(seed, 3.0), **held}[kind])


def baseline_of(kind, seed):
    """`swinging` ignores its charges and runs its batteries from end to end, which is the hardest to copy."""
    return (lambda: Script(random_actions(seed + 1, 2.0))) if kind == "swinging" else kind


def attack(seed):
    """How far the cost passes the baseline's in each slot, the budget, the guard's own count of it, and rounding."""
    pick, env = random.Random(-seed).choice, make(random_site(seed))
    baseline = baseline_of(pick(["idle", "self-consumption", "swinging", "swinging"]), seed)
    policy = attacker(pick(["ruinous", "patient", "random", "empty", "full"]), env, seed)
    budget, accounts = pick([0.0, 0.5, 5.0, 50.0]), []
    settings = {"baseline": baseline, "budget": budget, "price_floor": FLOOR, "price_cap": CAP}
    guarded = quiet_policy("guarded", env, policy=policy, **settings)

    def act(observation):
        action = guarded.predict(observation)[0]
        accounts.append(guarded.accounts[0])
        return action

    ours = play(env, act)[2].cost
    alone = play(env, baseline() if callable(baseline) else quiet_policy(baseline, env))[2].cost
    rounding = 1e-6 * (ours.abs().sum() + alone.abs().sum() + 1.0)  # some ten roundings to float32
    return (ours - alone).cumsum().to_numpy(), budget, accounts, rounding


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_no_policy_takes_the_cost_past_the_baseline_s_and_the_budget(first):
    spent = 0
    for seed in range(first, first + 30):
        excess, budget, accounts, rounding = attack(seed)
        assert excess.max() <= budget + rounding, seed
        np.testing.assert_allclose([-account.savings for account in accounts], excess, atol=rounding, err_msg=str(seed))
        spent += budget > 0 and excess.max() > 0.9 * budget
    assert spent >= 5  # the attacks do reach the bound
