"""Value curves and the decisions on them, against brute force on the model's own bills."""

import math

import numpy as np
import pytest

from twoscale_env.model.battery import stored_by, within_headroom
from twoscale_env.model.costs import quoted_cost, selling_price
from twoscale_env.model.dynamics import meter_quote, time_ahead_quote
from twoscale_env.policies.solvers.curves import Period, charge_on_curve, commit_on_curve
from twoscale_env.policies.solvers.drift import least_cost, step_cost
from twoscale_env.policies.solvers.recursion import Uncertainty, value_curves
from twoscale_env.policies.solvers.segments import Horizon

from helpers import TIERS, site

UNIT = {"capacity_kwh": 12, "charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_cost_per_kwh": 0.002}
HOURLY = {"slot_minutes": 60, "slots_per_period": 1}
LIMITS = {"export_limit_kw": 3, "import_limit_kw": 9, "over_limit_price": 30}


def plant_of(**sections):
    return site(time=HOURLY, slow=UNIT, fast=UNIT | {"charge_kw": 5, "discharge_kw": 4}, **sections).plant


def gain_on(battery, values, soc, charge):
    """The area under the curve, less wear. It is −∞ past the battery's limits."""
    end = soc + stored_by(battery, charge)
    if not -1e-9 <= end <= battery.capacity + 1e-9:
        return -math.inf
    middles = soc + (end - soc) * (np.arange(40) + 0.5) / 40
    return (end - soc) * np.interp(middles, [3, 9], values).mean() - battery.wear * abs(charge)


def test_the_recursion_matches_brute_force_under_a_discount_and_both_limits():
    plant, bins = plant_of(grid=LIMITS, market={"sell_discount": 0.4}), 12
    loads, buys, zeros = np.array([2.0, -6.0, 7.0, 1.0]), np.array([0.03, 0.055, 0.02, 0.06]), np.zeros(4)
    spreads, moves = np.array([-0.012, 0.003, 0.025]), np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.2, 0.7]])
    final = np.linspace(0.06, 0.01, bins)
    coming = Horizon(loads, zeros, buys, zeros, zeros, zeros, np.full(4, math.inf), zeros)
    doubt = Uncertainty(np.zeros(1), np.ones((1, 1)), 0, spreads, moves[None], False)
    got = value_curves(plant, plant.fast, coming, doubt, 1.0, final, 1)[0]

    socs, charges = np.arange(bins + 1.0), np.linspace(-4, 5, 1801)
    ends = socs[:, None] + [stored_by(plant.fast, charge) for charge in charges]
    worth = np.tile(np.append(0, final.cumsum()), (3, 1))
    for load, price in zip(loads[::-1], buys[::-1], strict=True):
        best = []
        for buy, later in zip(price + spreads, worth, strict=True):
            grid = np.maximum(load + charges, -3)
            bill = np.where(grid > 0, buy, 0.6 * buy) * grid + 0.03 * np.maximum(grid - 9, 0) + 0.002 * np.abs(charges)
            best.append((np.interp(ends, socs, later, -np.inf, -np.inf) - bill).max(axis=1))
        worth = moves @ best
    np.testing.assert_allclose(got, np.diff(worth), atol=1e-4)


@pytest.mark.parametrize("sections", [{}, {"grid": LIMITS, "market": {"real_time_cost": TIERS}}])
def test_the_fast_charge_is_the_best_on_its_curve(sections):
    plant, random = plant_of(**sections), np.random.default_rng(0)
    for _ in range(40):
        soc, load, buy = random.uniform([0, -6, 0.02], [12, 10, 0.08])
        values, quote = (
            np.sort(random.uniform(0.01, 0.1, 2))[::-1],
            meter_quote(plant, buy, 0.6 * buy, load, 0, 0, 0, math.inf),
        )

        def cost(b, soc=soc, load=load, values=values, quote=quote):
            return quoted_cost(quote, load + b) - gain_on(plant.fast, values, soc, b)

        assert (
            cost(charge_on_curve(plant.fast, soc, values, quote, load)) < min(map(cost, np.linspace(-4, 5, 46))) + 1e-4
        )


@pytest.mark.parametrize("sections", [{}, {"grid": LIMITS}, {"grid": LIMITS, "tariff": {"buy": {"fixed": 50}}}])
def test_the_commitment_is_the_best_on_its_curve(sections):
    plant, random = plant_of(**sections), np.random.default_rng(1)
    for _ in range(8):
        soc, buy, fast_value = random.uniform([0, 0.02, 0.02], [12, 0.08, 0.08])
        values, loads = np.sort(random.uniform(0.01, 0.1, 2))[::-1].copy(), random.uniform(-6, 10, 2)
        period = Period(
            buy, 0.5 * buy, loads, buy + random.normal(0, 0.01, 2), np.array([0.3, 0.7]), math.inf, 0.0, 0.0
        )

        def bill(B, E, period=period, fast_value=fast_value):
            total = quoted_cost(time_ahead_quote(plant, period.time_ahead_buy), B + E)
            for load, price, weight in zip(period.loads, period.real_time_buys, period.weights, strict=True):
                sell = period.retail_sell if plant.retail else selling_price(price, 0.1)
                quote = meter_quote(plant, price, sell, load, B, E, 0.0, math.inf)
                total += weight * least_cost(within_headroom(plant.fast, load + B), quote, load - E, fast_value)
            return total

        least = min(
            min(bill(B, E) for E in ([-B] if plant.retail else [-B, *range(-30, 31, 3)]))
            - gain_on(plant.slow, values, soc, B)
            for B in np.linspace(-10, 10, 21)
        )
        B, E = commit_on_curve(plant, period, soc, values, plant.fast, fast_value)
        assert bill(B, E) - gain_on(plant.slow, values, soc, B) < least + 1e-4


def test_the_best_charge_where_selling_pays_more_than_buying():
    plant, random = plant_of(), np.random.default_rng(2)
    for _ in range(40):
        load, value = random.uniform([-6, 0.02], [6, 0.1])
        quote = meter_quote(plant, 0.04, 0.07, load, 0, 0, 0, math.inf)
        costs = [step_cost(plant.fast, quote, load, value, b) for b in np.linspace(-4, 5, 46)]
        assert least_cost(plant.fast, quote, load, value) < min(costs) + 1e-12
