"""From a slot's choice to the decision for one reading: its powers, its mode, and the sentence that explains it."""

from __future__ import annotations

from datetime import timedelta

import numpy as np

from twoscale_env.live.history import History
from twoscale_env.live.inverter import nearest_mode, possible_powers
from twoscale_env.live.messages import Decision, Mode, Reading, net_load_kw
from twoscale_env.live.state import Choice, State
from twoscale_env.model.plant import Plant

_DOING: dict[Mode, str] = {
    "self-consume": "stores any surplus and serves the load",
    "hold": "keeps its charge",
    "no-discharge": "stores any surplus and keeps its charge for later",
    "no-charge": "serves the load and stores no surplus",
    "charge": "charges at {lowest:,.1f} kW",
    "discharge": "discharges at {discharge:,.1f} kW",
    "grid-target": "keeps the meter from passing {target:,.1f} kW",
}


def answer(
    plant: Plant, history: History, state: State, reading: Reading, fast_soc: float, choice: Choice, notices: list[str]
) -> Decision:
    """The choice at this reading's load, within what the measured charge allows for the rest of the slot."""
    slot, T = history.slot_at(reading.time), plant.slots_per_period
    end, period_hours = history.start_of(slot + 1), T * plant.slot_hours
    possible = possible_powers(plant, fast_soc, (end - reading.time) / timedelta(hours=1))
    rule, slow_now = choice.rule.within(*possible), state.commitments[0].charge / period_hours
    others = slow_now + np.append(net_load_kw(reading), history.loads_around(slot) / plant.slot_hours)
    mode: Mode = "self-consume"
    if choice is state.choice:
        mode = nearest_mode(plant, rule, possible, others, state.decision.mode if state.decision else None)
    doing = _DOING[mode].format(target=rule.target, lowest=rule.lowest, discharge=-rule.highest)

    newest, period = state.commitments[-1], state.slot // T + plant.lead
    if state.slot % T == T - 1:
        chosen = state.choice.commitment if state.choice else None
        newest, period = chosen or newest._replace(charge=0.0, delivery=0.0), period + 1
    powers = {
        "fast_kw": rule.charge(others[0]),
        "grid_target_kw": rule.target,
        "fast_min_kw": rule.lowest,
        "fast_max_kw": rule.highest,
        "slow_now_kw": slow_now,
        "slow_kw": newest.charge / period_hours,
        "time_ahead_kw": (newest.charge + newest.delivery) / period_hours,
    }
    return Decision(
        **{name: round(float(kw), 6) + 0.0 for name, kw in powers.items()},
        mode=mode,
        period_start=history.start_of(period * T),
        period_end=history.start_of((period + 1) * T),
        valid_until=end,
        reason=f"The {'fast ' * bool(plant.slow.capacity)}battery {doing}, {choice.why}.",
        notices=[*notices, *choice.notices],
    )
