import html
import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import backtest
from backtest import Result
from backtest.reporting.terminal import summary_text
from backtest.results.metrics import daily_earnings_bound_eur
from backtest.results.wear import projected_life
from tests.builders import LOSSLESS, one_day, scenario, scripted, table
from tests.reporting.runs import HOSTILE, SPREADS, trade_daily
from tests.studies.made_up import RAMP, write_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"


def words(result):
    """What a reader sees, with one space between any two cells."""
    body = result.report().partition("<main>")[2].partition("</main>")[0]
    text = re.sub(r"<[^>]+>", " ", re.sub(r"<script.*?</script>", "", body, flags=re.S))
    return " ".join(html.unescape(text).split())


def changed(result, **summary):
    return Result(result.summary | summary, result.tables)


def test_days_are_local_days(known):
    assert known.daily["day"][0] == date(2024, 3, 20)
    assert known.daily["total_eur"].to_list() == pytest.approx(SPREADS)


def test_the_figures_are_those_worked_out_by_hand(known):
    text = words(known)
    assert "20 Mar 2024 to 2 Apr 2024 (14 days)" in text
    assert "Revenue 260.00 EUR" in text
    assert f"Per MW and year {260 * 366 / 14:,.0f} EUR extrapolated from 14 days" in text
    assert "Largest fall from a peak 35.00 EUR" in text
    assert "Days with a loss 2 of 14" in text
    assert f"ten best days {100 * 275 / 260:.1f} %" in text
    assert "Worst days Day Largest account EUR Sat 23 Mar 2024 Day-ahead -30.00" in text
    assert f"Revenue per cycle {260 / 7:.2f} EUR" in text


def test_months_add_up_to_the_total():
    assert "Mar 2024 12 24.00 24.00 Apr 2024 8 16.00 16.00 Total 20 40.00 40.00" in words(
        trade_daily([2] * 20)
    )


def test_a_loss_on_the_first_day_is_a_drawdown():
    assert "Largest fall from a peak 12.00 EUR" in words(trade_daily([-12, 5, 5, 5, 5, 5, 5]))


@pytest.mark.parametrize(
    ("summary", "flag"),
    [
        ({"synthetic": True}, "Synthetic data"),
        ({"causal": False, "hindsight_used_by": ["the oracle"]}, "Hindsight"),
    ],
)
def test_flags_stand_before_any_figure_everywhere(known, summary, flag):
    flagged = changed(known, **summary)
    for text in (words(flagged), summary_text(flagged.summary), flagged._repr_html_()):
        assert 0 < text.lower().index(flag.lower()) < text.index("260.00")
    assert "No synthetic data, no hindsight" in words(known)
    assert "No synthetic data, no hindsight" not in words(flagged)


def noted(text, **more):
    return {"kind": "warning", "text": text, "first": None, "count": 1} | more


def test_only_banners_stand_before_the_figures(known):
    notes = [noted("A small matter."), noted("A grave matter.", banner="Too large")]
    run = changed(known, notes=notes)
    both = backtest.compare({"plain": known, "noted": run})
    for text in (words(run), summary_text(run.summary), words(both), repr(both)):
        assert text.index("A grave matter.") < text.index("260.00") < text.index("A small matter.")
        assert text.count("A grave matter.") == text.count("A small matter.") == 1


def test_a_banner_survives_into_a_study(tmp_path):
    large = {"battery.power_mw": 9000, "battery.energy_mwh": 9000}
    study = backtest.sweep(
        write_scenario(tmp_path), large, vary={"strategy.mw": [1, 9000]}, workers=1
    )
    text = repr(study)
    assert text.index("TOO LARGE FOR A PRICE TAKER") < text.index("2.16 million EUR")


def test_millions_read_as_millions():
    size = {"power_mw": 1e5, "energy_mwh": 2e5}
    run = trade_daily([61.73, 61.73], mw=1e5, battery=LOSSLESS | size)
    assert "Revenue 12.35 million EUR" in words(run)
    assert "Revenue by day, million EUR" in words(run)
    assert "12,346,000.00 EUR (12.35 million)" in summary_text(run.summary)


def test_what_is_not_cash_stands_beside_the_revenue(known):
    impact = {"cost_eur": 31.0, "by_market_eur": {"day_ahead": 31.0}}
    run = changed(
        known, stored_energy_eur=-40.0, luck_eur=7.0, unbacked_share=0.02, price_impact=impact
    )
    for text in (words(run), " ".join(summary_text(run.summary).split())):
        assert "Change in stored energy -40.00 EUR" in text
        assert "Luck in imbalance 7.00 EUR" in text
        assert "Cost of price impact 31.00 EUR" in text
        assert "2.0 %" in text
    assert "Revenue with that change 220.00 EUR" in words(run)
    assert "Price impact is a model" in words(run)


def test_a_run_that_ends_emptier_does_not_win(known, tmp_path):
    table = backtest.compare(
        {"kept": known, "spent": changed(known, stored_energy_eur=-40.0)}
    ).table
    assert table["difference_eur"][1] == table["difference_high_eur"][1] == pytest.approx(-40)
    # A full store cannot take the first hour's purchase, and ends 1 MWh lower, at a mean 115.
    vary = {"battery.soc_initial": [0.0, 1.0]}
    runs = backtest.sweep(write_scenario(tmp_path, [RAMP]), vary=vary, workers=1).table
    assert runs["stored_energy_eur"].to_list() == pytest.approx([0, -115])
    assert (runs["score_eur"] - runs["value_eur"]).to_list() == pytest.approx([0, -115])


def test_results_that_lack_later_keys_still_draw(known):
    later = ("currency", "stored_energy_eur", "luck_eur", "unbacked_share")
    old = Result({k: v for k, v in known.summary.items() if k not in later}, known.tables)
    assert "Revenue 260.00 EUR" in words(old)
    assert "leave out the change in stored energy" in repr(backtest.compare([old, known]))


@pytest.mark.parametrize("zone", ["GB", "FI"])
def test_a_zone_whose_markets_keep_another_clock_is_drawn(zone):
    prices = table("2024-03-05", 60, price=np.tile(RAMP, 2))
    result = backtest.run(scenario(one_day(zone, day_ahead=prices), "mpc"), bound=False)
    assert "Days and hours are on the market's clock" in words(result)


def test_a_sites_bound_is_shown_on_its_gain(known):
    baseline = known.ledger.head(1).with_columns(cash_eur=-1000.0)
    site = {"count": 1, "gain_eur": 1260.0, "baseline_eur": -1000.0}
    summary = known.summary | {"site": site, "hindsight_eur": 500.0}
    assert re.search(r"Hindsight bound +1,500.00 EUR, .* on the gain", summary_text(summary))
    days = daily_earnings_bound_eur(Result(summary, known.tables | {"baseline": baseline}))
    assert days - known.tables["hindsight"]["hindsight_eur"].to_numpy() == pytest.approx(
        [1000] + [0] * 13
    )


def test_only_short_runs_are_called_extrapolated(known):
    year = changed(known, start="2023-04-03", years=1.0)
    assert "extrapolated" in summary_text(known.summary)
    assert "extrapolated" not in summary_text(year.summary)


@pytest.mark.parametrize("law", ["nmc", "lfp", "stroe", "linear", "depth_table"])
def test_projected_life_agrees_with_living_it(law):
    from backtest.plant.wear import wear_of_trace

    battery = LOSSLESS | {"ageing": law, "soc_initial": 0.25}
    life = projected_life(trade_daily([1] * 28, first="2024-01-08", battery=battery))
    day = np.r_[0.25, np.full(23, 0.75)]
    lived = wear_of_trace(backtest.Battery(**battery), np.tile(day, int(365.25 * life.years)), 3600)
    assert lived.capacity_fade == pytest.approx(0.2, rel=0.04)


def test_a_home_reads_in_kilowatts_and_leads_with_its_gain():
    home = backtest.run(EXAMPLES / "home.toml")
    gain_eur = home.revenue_eur - home.tables["baseline"]["cash_eur"].sum()
    assert home.daily["total_eur"].sum() == pytest.approx(gain_eur)
    assert "3 kW / 7 kWh behind the meter" in words(home)
    assert f"Gain {gain_eur:.2f} EUR over the same site with no battery" in words(home)
    first_figure = summary_text(home.summary).split("\n\n")[1]
    assert re.match(rf"Gain from the battery +{gain_eur:.2f} EUR", first_figure)
    assert "Synthetic load" in words(changed(home, synthetic=False))


def test_reserves_that_failed_or_were_not_tested_are_flagged():
    result = backtest.run(EXAMPLES / "fcr.toml", {"reserves.step_s": 60}, bound=False)
    reserves = result.summary["reserves"]
    assert "Compliant: the battery" in words(result)
    failed = words(changed(result, reserves=reserves | {"compliant": False, "failing_days": 1}))
    assert failed.index("Not compliant") < failed.index("Revenue")
    fcr = reserves["fcr"] | {"activation_replayed": False}
    untested = words(changed(result, reserves=reserves | {"fcr": fcr}))
    assert "No FCR activation was replayed" in untested
    assert "Compliant: the battery" not in untested


def test_refusals_gaps_and_spent_energy_are_shown():
    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods, np.r_[1.0, 5.0, np.zeros(22)])

    prices = table("2024-03-05", 60, price=[*range(10), None, None, *range(12)])
    text = words(backtest.run(scenario(one_day(day_ahead=prices), scripted(on_gate=on_gate))))
    assert (
        "The order needs more power than the battery has left in that period. 2024-03-05 01:00 1"
        in text
    )
    assert "day_ahead 2024-03-05 09:00 UTC 2024-03-05 11:00 UTC 2.00 hours" in text
    assert "ended with 1.00 MWh less than it began with" in text


def test_the_printed_settings_repeat_the_run():
    result = backtest.run(EXAMPLES / "home.toml", {"site.tariff.export_eur_per_mwh": 61})
    printed = html.unescape(re.search("<pre>(.*?)</pre>", result.report(), re.S)[1])
    again = backtest.run(tomllib.loads(printed))
    assert again.ledger.equals(result.ledger)
    assert again.summary["scenario"] == result.summary["scenario"]


def test_notebooks_get_escaped_text_and_a_framed_page(hostile):
    assert "<img" not in hostile._repr_html_()
    assert html.escape(HOSTILE) in hostile._repr_html_()
    assert hostile.report()._repr_html_().count("<") == 2
    assert len(repr(hostile.report())) < 100
