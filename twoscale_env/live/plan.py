"""The coming day: a copy of the policy plays it on the expected loads and prices."""

from __future__ import annotations

import math

import numpy as np

from twoscale_env.live.choosing import ask
from twoscale_env.live.history import PRICE, REAL_TIME
from twoscale_env.live.inverter import Rule, nearest_mode, possible_powers, self_consumption
from twoscale_env.live.messages import Mode, PlannedSlot
from twoscale_env.live.site import Site
from twoscale_env.live.state import Span
from twoscale_env.model.battery import as_action, charge_battery
from twoscale_env.model.dynamics import commit


def plan_day(site: Site) -> list[PlannedSlot]:
    """From the running slot on, which has the decision that was made. It changes nothing."""
    state, policy, history, plant = site.state.model_copy(deep=True), site.policy.copy(), site.history, site.plant
    T, hours, tariff = plant.slots_per_period, plant.slot_hours, site.scenario.tariff
    first, count = state.slot, math.ceil(1440 / site.scenario.time.slot_minutes)
    span = Span(history, first, first + count - 1)
    known = ~np.isnan(history.read(PRICE, first, count)) | bool(tariff and not tariff.uses_spot)
    known[0] |= not (tariff or np.isnan(history.read(REAL_TIME, first)[0]))
    mode: Mode = state.decision.mode if state.decision else "self-consume"
    plan = []
    for slot in range(first, first + count):
        row, load, current, soc = span.observation(state), span.load(slot), state.commitments[0], state.fast_soc
        others, choice = load + current.charge / T, state.choice if slot == first else None
        action = None if choice else ask(policy, site.guard, state, row, [])[0]
        if action is None or slot == first:
            rule, new = (choice.rule, choice.commitment) if choice else (self_consumption(plant), None)
            charge = float(rule.charge(others / hours)) * hours
            charge = charge_battery(plant.fast, soc, as_action(plant.fast, charge), others)[0]
        else:
            charge = charge_battery(plant.fast, soc, float(action[2]), others)[0]
            new = commit(plant, state.commitments[-1].next_soc, *action[:2].tolist())[0]
            rule, possible = Rule(0.0, charge / hours, charge / hours), possible_powers(plant, soc, hours)
            mode = nearest_mode(plant, rule, possible, np.array([others / hours]), mode)
        buy, sell = span.prices(slot)
        plan.append(
            PlannedSlot(
                start=history.start_of(slot),
                buy_per_kwh=buy,
                sell_per_kwh=sell,
                price_known=known[slot - first],
                net_load_kw=load / hours,
                fast_kw=charge / hours,
                slow_kw=current.charge / T / hours,
                grid_kw=(others + charge) / hours,
                fast_soc_kwh=soc,
                slow_soc_kwh=current.soc + (current.next_soc - current.soc) * (slot % T) / T,
                mode=mode,
            )
        )
        played = span.play(state, load, charge, new)
        if site.guard:
            site.guard.book(state, row, played)
    return plan
