"""Seeded projects of one day, and their best total by a plain model in cvxpy."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import polars as pl

from backtest import Dataset
from tests.builders import local, table

DAY, HOURS = "2024-06-04", 24
EFFICIENCY, ENERGY_MWH = 0.92, 2.0


@dataclass(frozen=True)
class RandomProject:
    price: np.ndarray
    pv: np.ndarray
    wind: np.ndarray
    load: np.ndarray
    import_mw: np.ndarray
    export_mw: np.ndarray
    available: np.ndarray
    fee: np.ndarray
    levy: float
    loss_fee: float
    demand: float
    auxiliary: float
    premium: float
    inverter: float | None
    own_charging: bool
    ramp: float | None = None

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        hour = np.arange(HOURS)

        def maybe(value, chance=0.5):
            return value * (rng.random() < chance)

        def limit(low, high):
            return (
                rng.uniform(low, high, 6).repeat(4) if rng.random() < 0.7 else np.full(HOURS, 9.0)
            )

        pv = maybe(2 * np.sin((hour - 5) / 15 * np.pi).clip(0) * rng.uniform(0.6, 1, HOURS), 0.6)
        wind = maybe(rng.uniform(0, 1.2, HOURS), 0.4)
        generates = pv.any() or wind.any()
        return cls(
            price=(60 + 50 * np.cos(hour / 2) + rng.normal(-20, 45, HOURS)).round(2),
            pv=pv,
            wind=wind,
            load=maybe(rng.uniform(0.05, 0.3, HOURS)),
            import_mw=limit(0.35, 1.2),
            export_mw=limit(0.1, 1.5),
            available=1 - maybe((hour // 3 == rng.integers(8)) * rng.choice([0.5, 1])),
            fee=maybe(np.where((hour >= 17) & (hour < 21), 40.0, 10.0)),
            levy=maybe(7.0, 0.3),
            loss_fee=maybe(30.0, 0.3),
            demand=maybe(2000.0, 0.3),
            auxiliary=maybe(0.02, 0.4),
            premium=maybe(20.0) * generates,
            inverter=1.1 if pv.any() and rng.random() < 0.4 else None,
            own_charging=bool(generates and rng.random() < 0.25),
        )

    def harsher(self):
        """The same project with each limit tightened, and each charge raised, in turn."""
        yield replace(self, import_mw=np.maximum(0.7 * self.import_mw, 0.35))
        yield replace(self, export_mw=0.7 * self.export_mw)
        yield replace(self, available=0.7 * self.available)
        yield replace(self, fee=self.fee + 15)
        yield replace(self, levy=self.levy + 5, loss_fee=self.loss_fee + 20)
        yield replace(self, demand=self.demand + 1000)

    def scenario(self):
        def announced(**columns):
            return table(DAY, 60, **columns).with_columns(available_at=pl.lit(local("2024-06-01")))

        tables = {name: table(DAY, 60, mw=getattr(self, name)) for name in ("pv", "wind", "load")}
        tables |= {
            "day_ahead": table(DAY, 60, price=self.price),
            "import_limit": announced(mw=self.import_mw),
            "export_limit": announced(mw=self.export_mw),
            "outages": announced(share=self.available),
        }
        present = [name for name in ("pv", "wind", "load") if getattr(self, name).any()]
        site = {name: {"series": name} for name in present} | {
            "import_limit_mw": "import_limit",
            "export_limit_mw": "export_limit",
            "charge_only_from_pv": self.own_charging,
            "tariff": {
                "grid_fee_eur_per_mwh": self.fee[0],
                "windows": [{"hours": [17, 21], "grid_fee_eur_per_mwh": self.fee[17]}],
                "loss_fee_eur_per_mwh": self.loss_fee,
                "demand_eur_per_mw": self.demand,
            },
        }
        if self.inverter:
            site |= {"coupling": "dc", "pv": {"series": "pv", "limit_mw": self.inverter}}
        if self.premium:
            site["support"] = {"premium_eur_per_mwh": self.premium}
        return {
            "dataset": Dataset.from_tables(tables, "DE-LU"),
            "battery": {
                "power_mw": 1.0,
                "energy_mwh": ENERGY_MWH,
                "charge_efficiency": EFFICIENCY,
                "discharge_efficiency": EFFICIENCY,
                "auxiliary_mw": self.auxiliary,
                "outages": {"series": "outages"},
                "ageing": "none",
                "ramp_per_minute": self.ramp,
            },
            "site": site,
            "reserves": {"import_levy_eur_per_mwh": self.levy},
            "trading": {"fees": False, "pooled": True},
            "strategy": {"name": "mpc", "soc_end_of_day": 0.5},
            "forecast": dict.fromkeys(["day_ahead", *(f"site_{n}" for n in present)], "oracle"),
        }

    def best_eur(self):
        charge, discharge, pv, wind = (cp.Variable(HOURS, nonneg=True) for _ in range(4))
        charging = cp.Variable(HOURS, boolean=True)
        stored = cp.cumsum(EFFICIENCY * charge - discharge / EFFICIENCY) + ENERGY_MWH / 2
        flow = discharge - charge + pv + wind - self.load - self.auxiliary
        limits = [
            charge <= cp.multiply(self.available, charging),
            discharge <= cp.multiply(self.available, 1 - charging),
            *(stored >= 0, stored <= ENERGY_MWH, stored[-1] == ENERGY_MWH / 2),
            *(pv <= self.pv, wind <= self.wind, flow <= self.export_mw, flow >= -self.import_mw),
        ]
        if self.inverter:
            limits.append(cp.abs(discharge - charge + pv) <= self.inverter)
        if self.own_charging:
            limits.append(charge <= pv + wind)
        taken = cp.sum(charge) + HOURS * self.auxiliary
        total = self.price @ flow - self.fee @ cp.neg(flow)
        total += self.premium * (self.price >= 0) @ (pv + wind)
        total -= self.levy * taken + self.loss_fee * (taken - cp.sum(discharge))
        total -= self.demand / 30 * cp.max(cp.neg(flow))  # One day of June's charge.
        if self.ramp:
            limits += self._ramp_limits(discharge - charge)
        return cp.Problem(cp.Maximize(total), limits).solve(cp.HIGHS, mip_rel_gap=0)

    def _ramp_limits(self, mean_mw):
        """A path from rest to rest, straight for three minutes at a time, with no imbalance."""
        path = cp.Variable(20 * HOURS + 1)
        means = cp.reshape((path[1:] + path[:-1]) / 2, (4 * HOURS, 5), order="C")
        available = self.available.repeat(20)
        return [
            *(path[0] == 0, path[-1] == 0, cp.abs(cp.diff(path)) <= 3 * self.ramp),
            *(cp.abs(path[1:]) <= available, cp.abs(path[:-1]) <= available),
            cp.sum(means, axis=1) / 5 == mean_mw[np.arange(4 * HOURS) // 4],
        ]
