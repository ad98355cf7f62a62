"""NREL SAM's bills and battery dispatch. `billing.py` runs this with the Python of the rivals' environment.

It reads {"job": name, ...arguments} as JSON on standard input, and prints the answer as JSON. A load is a year of
quarter hours in kW, which SAM starts on a Monday.
"""

import contextlib
import itertools
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PySAM import Battery, BatteryTools, Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

WEEK = 7 * 96
ONE_YEAR = {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
PEAK_SHAVING, GRID_TARGET, GIVEN_POWER, MANUAL, RETAIL_RATE, SELF_CONSUMPTION = range(6)
LOOK_AHEAD, LOOK_BEHIND, GIVEN_FORECAST = range(3)


def electricity_rates(path: str) -> dict[str, Any]:
    """Read anew each time, since SAM's converter changes its input."""
    rate = json.loads(Path(path).read_text(encoding="utf-8"))
    rate = rate.get("items", [rate])[0]
    if "fixedmonthlycharge" in rate:  # the converter knows only the newer name, and would drop the fee
        rate |= {"fixedchargefirstmeter": rate["fixedmonthlycharge"], "fixedchargeunits": "$/month"}
    if "minmonthlycharge" in rate:
        rate |= {"mincharge": rate["minmonthlycharge"], "minchargeunits": "$/month"}
    with contextlib.redirect_stdout(None):  # it prints a notice about ratchets
        rates = URDBv8_to_ElectricityRates(rate)
    if rates["ur_enable_billing_demand"]:
        # The converter gives all months one share, and bills that share of the month's own peak and not all of it.
        counts = rate["lookbackmonths"] if any(rate.get("lookbackmonths", ())) else [True] * 12
        rates["ur_billing_demand_lookback_percentages"] = [[100 * rate["lookbackpercent"] * one, 1] for one in counts]
        rates["ur_yearzero_usage_peaks"] = [0] * 12
    return rates | {"rate_escalation": [0]}


def monthly_bills(rate: str, load_kw: list[float], solar_kw: list[float] | None = None) -> list[float]:
    model = Utilityrate5.new()
    model.Lifetime.assign(ONE_YEAR)
    model.ElectricityRates.assign(electricity_rates(rate))
    model.SystemOutput.assign({"gen": solar_kw or [0] * len(load_kw), "degradation": [0]})
    model.Load.load = load_kw
    model.execute()
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)


def plain_battery(capacity_kwh: float, kw: float, efficiency: float) -> Any:
    """SAM's commercial battery, made ours: all of it is usable, it never ages, and only its converter loses energy."""
    model = Battery.default("StandaloneBatteryCommercial")
    model.Lifetime.assign(ONE_YEAR)
    model.Simulation.timestep_minutes = 15
    volts = model.BatteryCell.batt_Vnom_default
    model.BatteryCell.assign(
        {
            "batt_voltage_choice": 1,
            "batt_voltage_matrix": [[0, volts * 1.0001], [100, volts * 0.9999]],
            "batt_resistance": 1e-9,
            "batt_calendar_choice": 0,
            "batt_lifetime_matrix": [[depth, cycles, 100] for depth in (20, 100) for cycles in (0, 1e5)],
            "cap_vs_temp": [[-50, 100], [100, 100]],
            "batt_minimum_SOC": 0,
            "batt_maximum_SOC": 100,
            "batt_initial_SOC": 0,
            "batt_minimum_modetime": 0,
        }
    )
    BatteryTools.battery_model_sizing(model, kw, capacity_kwh, 500, size_by_ac_not_dc=False)
    model.BatterySystem.assign(
        {
            "batt_ac_dc_efficiency": 100 * efficiency,
            "batt_dc_ac_efficiency": 100 * efficiency,
            "batt_power_charge_max_kwac": kw,
            "batt_power_discharge_max_kwac": kw,
            "batt_power_charge_max_kwdc": kw * efficiency,
            "batt_power_discharge_max_kwdc": kw / efficiency,
            "batt_current_choice": 0,
            "batt_replacement_option": 0,
        }
    )
    model.BatteryDispatch.assign({"batt_cycle_cost_choice": 1, "batt_cycle_cost": [0]})
    return model


def meter_kw(rate: str, load_kw: list[float], battery: dict[str, float], dispatch: dict[str, Any]) -> list[float]:
    model = plain_battery(**battery)
    model.ElectricityRates.assign(electricity_rates(rate))
    model.Load.assign({"load": load_kw, "crit_load": [0] * len(load_kw)})
    model.BatteryDispatch.assign(dispatch)
    model.execute()
    return (np.array(load_kw) - model.Outputs.batt_power).tolist()


def settings_without_foresight(load_kw: list[float]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every mode that SAM has behind the meter, in many settings. Those with hours suit a peak from 16 to 21.

    Peak shaving on a given forecast is left out: SAM then ignores the forecast, and plans on the true load.
    """
    behind = {"batt_dispatch_load_forecast_choice": LOOK_BEHIND}
    yield "peak shaving on yesterday's load", {"batt_dispatch_choice": PEAK_SHAVING} | behind
    yield "retail rate on yesterday's load", {"batt_dispatch_choice": RETAIL_RATE} | behind
    usual = np.mean([np.roll(load_kw, weeks * WEEK) for weeks in (1, 2, 3, 4)], axis=0).tolist()
    given = {"batt_dispatch_load_forecast_choice": GIVEN_FORECAST, "batt_load_ac_forecast": usual}
    yield "retail rate on the last four weeks' mean", {"batt_dispatch_choice": RETAIL_RATE} | given
    yield "self-consumption", {"batt_dispatch_choice": SELF_CONSUMPTION}

    day = [1] * 6 + [3] * 10 + [2] * 5 + [3, 1, 1]  # charge, discharge, rest
    for hours in (5, 6, 8):
        manual = {
            "batt_dispatch_choice": MANUAL,
            "dispatch_manual_sched": [day] * 12,
            "dispatch_manual_sched_weekend": [day] * 12,
            "dispatch_manual_gridcharge": [1, 0, 0, 0, 0, 0],
            "dispatch_manual_discharge": [0, 1, 0, 0, 0, 0],
            "dispatch_manual_percent_gridcharge": [100 / 8 / 4],
            "dispatch_manual_percent_discharge": [100 / hours / 4],
        }
        yield "manual schedule", manual

    in_peak = np.tile(np.repeat(day, 4) == 2, 365)
    for target, cut in itertools.product(np.arange(1.1, 1.51, 0.05), np.arange(0, 0.41, 0.05)):
        targets = (np.mean(load_kw) * (target - cut * in_peak)).tolist()
        held = {"batt_dispatch_choice": GRID_TARGET, "batt_target_choice": 1, "batt_target_power": targets}
        yield "grid target, lower in the peak hours" if cut else "one grid target", held


def dispatch_bills(rate: str, load_kw: list[float], battery: dict[str, float]) -> dict[str, list[list[float]]]:
    """For each mode without foresight, the monthly bills of each of its settings."""
    bills: dict[str, list[list[float]]] = {}
    for mode, dispatch in settings_without_foresight(load_kw):
        bills.setdefault(mode, []).append(monthly_bills(rate, meter_kw(rate, load_kw, battery, dispatch)))
    return bills


def foresight_bills(rate: str, load_kw: list[float], battery: dict[str, float]) -> list[float]:
    """Peak shaving on a perfect day's forecast."""
    dispatch = {"batt_dispatch_choice": PEAK_SHAVING, "batt_dispatch_load_forecast_choice": LOOK_AHEAD}
    return monthly_bills(rate, meter_kw(rate, load_kw, battery, dispatch))


def replay_bills(rate: str, load_kw: list[float], battery: dict[str, float], charge_kw: list[float]) -> list[float]:
    """A schedule of ours, played on SAM's battery. It is rounded, since SAM takes 1e-13 kW for full power."""
    dispatch = {"batt_dispatch_choice": GIVEN_POWER, "batt_custom_dispatch": [-round(kw, 3) for kw in charge_kw]}
    return monthly_bills(rate, meter_kw(rate, load_kw, battery, dispatch))


def yearly_bills(rates: list[str], load_kw: list[float], solar_kw: list[float]) -> list[list[float]]:
    """For each rate, without and with the solar."""
    return [[sum(monthly_bills(rate, load_kw, solar)) for solar in (None, solar_kw)] for rate in rates]


if __name__ == "__main__":
    arguments = json.load(sys.stdin)
    print(json.dumps(globals()[arguments.pop("job")](**arguments)))
