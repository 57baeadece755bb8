"""Small projects whose optimum is known from an independent MILP over the whole period."""

from pathlib import Path

import pytest
from pytest import approx

import backtest

PLANS = Path(__file__).parent / "plans"
BARE_SITE = {"import_limit_mw": 0.4, "export_limit_mw": 0.7}


@pytest.mark.parametrize(
    ("name", "changes", "right_eur"),
    [
        ("connection-limits", {}, 2422.86),
        ("connection-limits", {"site": BARE_SITE}, 2422.86),
        ("grid-fee", {}, 414.86),
        ("grid-fee", {"site": {"tariff": {"grid_fee_eur_per_mwh": 100}}}, 414.86),
        ("import-levy", {}, 414.86),
        ("pv-park", {}, 5360.86),
        ("pv-park", {"strategy": "mpc"}, 5360.86),
        ("feed-in-cap", {}, 14.66),
        ("negative-export", {"site.curtail": True}, 16.98),
        ("hybrid-inverter", {"site.coupling": "dc"}, 14.66),
        ("unpaid-when-negative", {"site.tariff.export_paid_when_negative": False}, 14.66),
        ("long-storage", {}, 15065.60),
        ("long-storage", {"forecast": {}}, 15065.60),  # Its prices repeat every week.
        ("min-power", {}, 1265.24),
    ],
)
def test_the_plan_earns_the_optimum(name, changes, right_eur):
    summary = backtest.run(PLANS / f"{name}.toml", changes).summary
    total_eur = summary["revenue_eur"]["total"]
    assert summary.get("site", {}).get("gain_eur", total_eur) == approx(right_eur, abs=0.006)
    assert summary["energy"]["imbalance_mwh"] == approx(0, abs=1e-6)
    assert summary["hindsight_eur"] >= total_eur - 0.01


def test_a_longer_store_earns_more():
    revenues_eur = [
        backtest.run(PLANS / "long-storage.toml", {"battery.energy_mwh": mwh}).revenue_eur
        for mwh in (8, 24, 100)
    ]
    assert 1.1 * revenues_eur[0] < revenues_eur[1] < revenues_eur[2] / 1.1
