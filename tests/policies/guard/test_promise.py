"""The promise, attacked. The judge is the environment's own bill, with the baseline run alone in a second episode."""

import random

import numpy as np
import pandas as pd
import pytest

from twoscale_env import Scenario

from helpers import LOSSES, TIERS, make, play, quiet_policy, random_actions

FLOOR, CAP = -300.0, 900.0  # per MWh
SLOTS = 96
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(tariff.demand_minutes|averaged over|paid to import):twoscale_env.Notice"
)


def battery(pick):
    capacity = pick([0.0, 3.0, 20.0, 20.0])
    sizes = {"capacity_kwh": capacity, "floor_kwh": capacity * pick([0.0, 0.2])}
    return sizes | {"charge_kw": pick([4, 15]), "discharge_kw": pick([4, 15])} | pick([{}, LOSSES])


def tariff(pick, minutes):
    """Its prices reach the bounds and never pass them."""
    terms = [
        {},
        {"min_kw": 8},
        {"ratchet": {"share": 0.8, "months": 2}},
        {"tiers": [{"above_kw": 10, "surcharge": pick([-1.5, 30])}]},
    ]
    demand = [{"per_kw": pick([2, 40]), **pick(terms)}, {"per_kw": 9, "hours": [22.5, 3]}][: pick([0, 0, 1, 2])]
    tier = {"above_kwh": pick([0, 1000, 5000]), "surcharge": pick([-1500, 700]), "hours": pick([[0, 24], [20, 4]])}
    by_slot = {
        "buy": pick([{"spot": 1}, {"spot": 0.5, "fixed": 450}]),
        "sell": pick([{"spot": 1}, {"spot": 0.5, "fixed": -150}, {"fixed": 50}]),
        "tiers_in_time_order": pick([False, True]),
    }
    dear = {"buy": CAP, **pick([{"hours": [22, 2]}, {"months": [2, 4, 11]}])}
    netted = {"net_metering": True, "buy": {"fixed": pick([FLOOR, 100])}, "time_of_use": [dear]}
    minimum = {pick(["monthly_minimum", "yearly_minimum"]): pick([300, 3000, 30000])}
    return {
        **pick([by_slot, by_slot, netted]),
        **pick([{}, {}, {"credits_expire": "year"}, {"credits_expire": "month"} | pick([{}, minimum]), minimum]),
        "tiers": pick([[], [tier]]),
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
    return {"ruinous": ruinous, "patient": patient, "random": random_actions(seed, 3.0), **held}[kind]


def baseline_of(kind, seed):
    """`swinging` ignores its charges and runs its batteries from end to end, which is the hardest to copy."""
    return (lambda: Script(random_actions(seed + 1, 2.0))) if kind == "swinging" else kind


def attack(seed, budget, copying=()):
    """The environment, the baseline, each slot's cost and the account after it. `copying` slots get a NaN."""
    pick, env = random.Random(-seed).choice, make(random_site(seed))
    baseline = baseline_of(pick(["idle", "self-consumption", "swinging", "swinging"]), seed)
    attacking, accounts = attacker(pick(["ruinous", "patient", "random", "empty", "full"]), env, seed), []
    policy = Script(lambda observation: np.full(3, np.nan) if len(accounts) in copying else attacking(observation))
    settings = {"baseline": baseline, "budget": budget, "price_floor": FLOOR, "price_cap": CAP}
    guarded = quiet_policy("guarded", env, policy=policy, **settings)

    def act(observation):
        action = guarded.predict(observation)[0]
        accounts.append(guarded.accounts[0])
        return action

    return env, baseline, play(env, act)[2].cost, pd.DataFrame(accounts)


def against_the_baseline(seed):
    """How far the cost passes the baseline's in each slot, the budget, the guard's own count of it, and rounding."""
    budget = [0.0, 0.5, 5.0, 50.0][seed % 4]
    env, baseline, ours, accounts = attack(seed, budget)
    alone = play(env, baseline() if callable(baseline) else quiet_policy(baseline, env))[2].cost
    rounding = 1e-6 * (ours.abs().sum() + alone.abs().sum() + 1.0)  # some ten roundings to float32
    return (ours - alone).cumsum(), budget, -accounts.savings, rounding


def test_no_policy_takes_the_cost_past_the_baseline_s_and_the_budget():
    spent = 0
    for seed in range(40):
        excess, budget, counted, rounding = against_the_baseline(seed)
        assert excess.max() <= budget + rounding, seed
        np.testing.assert_allclose(counted, excess, atol=rounding, err_msg=f"seed {seed}")
        spent += budget > 0 and excess.max() > 0.9 * budget
    assert spent >= 3  # the attacks do reach the bound


def loss_past_the_reserve(seed):
    """With no limit on the attacker, and in units of rounding. It takes turns with copying the baseline."""
    turn = [4, 8, 16, 48][seed % 4]
    copying = {slot for slot in range(SLOTS) if (slot + seed // 4) % turn >= turn // 4}
    *_, costs, accounts = attack(seed, 1e12, copying)
    savings, lowest, worst = accounts.savings.tolist(), np.inf, -np.inf
    for slot in reversed(range(SLOTS)):
        lowest = min(lowest, savings[slot])  # of the savings until the attacker's next turn
        worst = max(worst, savings[slot] - accounts.reserve[slot] - lowest)
        lowest = lowest if slot in copying else np.inf
    return worst / (1e-6 * (costs.abs().sum() + accounts.reserve.max() + 1.0))


@pytest.mark.filterwarnings("ignore:The guarded policy returned")
def test_copying_the_baseline_never_loses_more_than_the_reserve():
    """The proof's lemma."""
    assert [seed for seed in range(30) if loss_past_the_reserve(seed) > 1.0] == []
