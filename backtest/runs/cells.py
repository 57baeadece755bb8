"""What a result says of its ageing law: its name, where it does not hold, and the warranty."""

from typing import Any

import numpy as np

from backtest.base.notes import Notes
from backtest.base.periods import DAY_S, SLOT_H, SLOT_S, Floats
from backtest.plant.battery import Battery
from backtest.plant.law_facts import LAW_FACTS, FittedRange
from backtest.plant.log import Log
from backtest.plant.warranty import Warranty

# A run is outside a law's range once this share of its energy is.
_TOLERATED_SHARE = 0.25
_DAY_SLOTS = DAY_S // SLOT_S


def describe_cells(
    notes: Notes, battery: Battery, log: Log, energy_mwh: float, years: float
) -> dict[str, Any]:
    """The summary's entries on the law and the warranty. Warnings go to `notes`."""
    described: dict[str, Any] = {"law": battery.ageing}
    if battery.ageing != "none" and energy_mwh:
        _note_law(notes, battery, log, energy_mwh)
    if battery.warranty and energy_mwh:
        described["warranty"] = _warranty_use(notes, battery.warranty, log, energy_mwh, years)
    return described


def _note_law(notes: Notes, battery: Battery, log: Log, energy_mwh: float) -> None:
    law, facts = f"The ageing law '{battery.ageing}'", LAW_FACTS[battery.ageing]
    if facts.is_old:
        notes.add(
            "warning",
            f"{law} describes {facts.describes}. Such small cells of a decade ago fade faster "
            'than today\'s. To value an asset, set battery.ageing = "lfp_prismatic" or give '
            "[battery.warranty].",
        )
    else:
        notes.add("assumption", f"{law} describes {facts.describes}.")
    if facts.fitted and (breaches := _breaches(facts.fitted, battery, log, energy_mwh)):
        notes.add(
            "warning",
            f"{law} is used outside its fitted range, so the fade is an extrapolation: "
            f"{'; '.join(breaches)}.",
        )


def _breaches(fitted: FittedRange, battery: Battery, log: Log, energy_mwh: float) -> list[str]:
    breaches = []
    (coldest, warmest), mean_c = fitted.temperature_c, float(log["temperature_c"].mean())
    if not coldest <= round(mean_c, 6) <= warmest:
        breaches.append(f"the cells are at {mean_c:.0f} °C, not {coldest:g} to {warmest:g} °C")
    stored_mwh = log["charged_mwh"] * battery.planning_efficiencies[0]
    # The rating is at the grid side, so a one-hour battery counts as 1 C.
    for verb, moved_mwh, c_rate in (
        ("charged", stored_mwh, fitted.charge_c_rate),
        ("discharged", log["discharged_mwh"], fitted.discharge_c_rate),
    ):
        is_fast = moved_mwh > 1.001 * c_rate * energy_mwh * SLOT_H
        if (share := _share(moved_mwh, is_fast)) > _TOLERATED_SHARE:
            breaches.append(f"{share:.0%} of the energy is {verb} faster than {c_rate:g} C")
    days, soc = np.arange(0, len(log), _DAY_SLOTS), log["soc"]
    before = np.append(soc[0], soc[:-1])
    highest = np.maximum.reduceat(np.maximum(soc, before), days)
    depth = highest - np.minimum.reduceat(np.minimum(soc, before), days)
    by_day_mwh = np.add.reduceat(log["discharged_mwh"], days)
    if (share := _share(by_day_mwh, depth < fitted.least_depth - 1e-3)) > _TOLERATED_SHARE:
        breaches.append(
            f"{share:.0%} of the energy is cycled on days when the charge swings by less than "
            f"{fitted.least_depth:.0%}"
        )
    return breaches


def _share(energy_mwh: Floats, chosen: np.ndarray) -> float:
    total_mwh = energy_mwh.sum()
    return float(energy_mwh[chosen].sum() / total_mwh) if total_mwh > 1e-9 else 0.0


def _warranty_use(
    notes: Notes, warranty: Warranty, log: Log, energy_mwh: float, years: float
) -> dict[str, Any]:
    """The run's discharged energy, against its share of the warranty's limit."""
    used_mwh, limit_mwh = float(log["discharged_mwh"].sum()), warranty.limit_mwh(energy_mwh)
    allowed_mwh = limit_mwh and limit_mwh * years / warranty.term_years
    if allowed_mwh and used_mwh > allowed_mwh:
        notes.add(
            "warning",
            f"The battery discharges {used_mwh / allowed_mwh:.0%} of what its warranty allows for "
            "this time. Set strategy.max_cycles_per_year, or a cost of wear.",
        )
    uses, cycles = warranty.cycles_per_year, float(log["drawn_mwh"].sum()) / energy_mwh / years
    if uses and cycles > uses[-1]:
        notes.add(
            "warning",
            f"The warranty's table ends at {uses[-1]:g} cycles a year, and the battery makes "
            f"{cycles:.0f}. The supplier promises no capacity for that.",
        )
    return {
        "term_years": warranty.term_years,
        "limit_mwh": limit_mwh,
        "allowed_mwh": allowed_mwh,
        "used_mwh": used_mwh,
    }
