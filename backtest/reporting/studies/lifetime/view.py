"""The page of an investment case. Its first section stands alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from backtest.reporting.amounts import MoneyScale, money_headline, money_text
from backtest.reporting.page import Block, Headline, Section, Table, Text
from backtest.reporting.studies.lifetime import charts, words
from backtest.reporting.studies.lifetime.case import LINES, Case
from backtest.reporting.studies.view import Columns, View, table_of
from backtest.reporting.wording import MISSING, counted, number
from backtest.results.record import StudyRecord

_ENDS = {
    "horizon": "until the project's planned end",
    "end of life": "until the cells are worn out",
    "failing reserve": "until the reserve is no longer kept",
}
METHOD = (
    "Each year is a backtest of its own, on the cells as the year before left them. Cash falls due "
    "at the end of each year, and is discounted to the first payment.",
    "If the project ends within a year, that year counts only up to the moment at which the limit "
    "is reached, found by linear interpolation.",
)
_COST = (
    "The cost per MWh is the discounted investment, running costs and grid charges over the "
    "discounted energy discharged. It leaves out the energy bought, the revenue share and tax."
)
_LEVELS = ("p50", "p90", "p99")


def appraisal_headlines(figures: Mapping[str, Any], rate: float) -> list[Headline]:
    payback, discounted = figures["payback_years"], figures["discounted_payback_years"]
    annuity = f"at {words.percent(rate)}, or {money_text(figures['annuity_eur'])} a year"
    npv_eur = figures["npv_eur"]
    # An NPV near zero still reads in the millions of its project.
    scale = MoneyScale.alone(max(abs(npv_eur), figures["investment_eur"] / 10))
    headlines = [
        Headline("NPV", scale(npv_eur), scale.unit, annuity),
        _rate_headline("IRR", figures["irr"], "of the project"),
    ]
    if "equity_irr" in figures:
        cover = f"lowest cover ratio: {number(figures['lowest_cover_ratio'], '.2f')}"
        headlines.append(_rate_headline("Equity IRR", figures["equity_irr"], cover))
    detail = (
        "but never with discounting"
        if discounted is None
        else f"{discounted:.1f} years with discounting"
    )
    return [
        *headlines,
        Headline("Payback", "none", detail="the investment is not earned back")
        if payback is None
        else Headline("Payback", number(payback, ".1f"), "years", detail),
        Headline("Life", number(figures["life_years"], ".1f"), "years", _ENDS[figures["ended_by"]]),
    ]


def _rate_headline(name: str, rate: float | None, detail: str) -> Headline:
    if rate is None:
        return Headline(name, MISSING, detail="there is none")
    return Headline(name, number(100 * rate, ".1f"), "%", detail)


def lifetime_view(study: StudyRecord) -> View:
    case = Case.of(study)
    summary, years = case.summary, _years_table(case)
    headlines = appraisal_headlines(summary, case.terms.discount_rate)
    cost = money_headline("Cost per MWh", summary["cost_eur_per_mwh"], "stored and delivered")
    sections = [
        Section("The case", _first_page(case), words.project_text(case)),
        Section("Cash flow", [charts.cash_chart(case), years]),
        Section("Debt", [charts.cover_chart(case), _debt_table(case)] if case.terms.debt else []),
        Section("Range", _range_blocks(case)),
        Section("Cells", _cell_blocks(case)),
    ]
    printed = [f"{words.basis_text(dict(case.terms))}. The table is in {case.scale.unit}."]
    if "range" in summary:
        npvs = [f"{n.upper()} {case.scale(summary['range']['npv_eur'][n])}" for n in _LEVELS]
        printed += [f"NPV in {case.scale.unit}: {', '.join(npvs)}.", *words.spread_text(case)]
    return View(
        f"Lifetime of {words.size_text(summary)}",
        headlines if case.terms.debt else [*headlines, cost],  # Five fit in a row on paper.
        [],
        years,
        [*METHOD, _COST],
        printed,
        sections,
        f"The base case in {summary['zone']}. {words.basis_text(dict(case.terms))}",
    )


def _first_page(case: Case) -> list[Block]:
    blocks: list[Block] = [charts.revenue_chart(case)]
    risks = list(words.risks(case))
    if "range" in case.summary:
        blocks += [charts.range_chart(case), _range_of_returns(case)]
    else:
        risks.append("No range was made. Add a table [economics.range], which runs further lives.")
    if "tornado" in case.tables:
        blocks.append(charts.tornado_chart(case))
    return [
        *blocks,
        _assumptions("The plant and its markets", words.plant_assumptions(case)),
        _assumptions("The money", words.money_assumptions(case)),
        Text("What could make it wrong", risks),
    ]


def _assumptions(title: str, rows: Iterable[tuple[str, str]]) -> Table:
    frame = pl.DataFrame(list(rows), ["name", "value"], orient="row")
    return Table(title, frame, half=True, header=False)


def _range_of_returns(case: Case) -> Table:
    spread, scale = case.summary["range"], case.scale
    figures: dict[str, tuple[str, Callable[[Any], str]]] = {
        "npv_eur": (f"NPV, {scale.unit}", scale),
        "irr": ("Project IRR", lambda rate: number(rate, ".1%")),
        "equity_irr": ("Equity IRR", lambda rate: number(rate, ".1%")),
        "lowest_cover_ratio": ("Lowest cover ratio", lambda ratio: number(ratio, ".2f")),
    }
    rows = [
        (name, text(case.summary[key]), *(text(spread[key][level]) for level in _LEVELS))
        for key, (name, text) in figures.items()
        if key in spread
    ]
    frame = pl.DataFrame(rows, [" ", "Base case", "P50", "P90", "P99"], orient="row")
    caption = (
        f"The mean NPV is {money_text(spread['mean_npv_eur'])}. It is below zero in "
        f"{100 * spread['chance_of_loss']:.0f} % of the simulated paths. "
        f"{' '.join(words.spread_text(case))}"
    )
    formats = dict.fromkeys(frame.columns[1:], str)
    return Table("The range of the returns", frame, caption, half=True, formats=formats)


def _by_year(
    case: Case, title: str, rows: pl.DataFrame, columns: Columns, caption: str = ""
) -> Table:
    rows = rows.with_columns(year=case.named(pl.col("year")))
    title = f"{title}, in {case.scale.unit}, {case.money}"
    table = table_of(title, rows, {"year": ("Year", None), **columns}, caption)
    return replace(table, most_rows=rows.height)


def _years_table(case: Case) -> Table:
    amounts = {name: LINES[name] for name in case.cash_lines}
    amounts |= {"cash_eur": "Cash", "discounted_eur": "Discounted"}
    columns: Columns = {
        "capacity": ("Capacity", ".1%"),
        "cycles": ("Cycles", ",.0f"),
        **{name: (text, case.scale) for name, text in amounts.items()},
    }
    caption = "Each row is the end of a year."
    if case.terms.tax and case.terms.debt:
        caption += " The tax is what the project would pay with no loan."
    return _by_year(case, "Years", case.years, columns, caption)


def _debt_table(case: Case) -> Table:
    amounts = {
        "cash_for_debt_eur": "Cash for the debt",
        "loan_eur": "Drawn",
        "interest_eur": "Interest",
        "repayment_eur": "Repaid",
        "debt_eur": "Owed",
        "equity_tax_eur": "Tax paid",
        "equity_cash_eur": "Owners' cash",
    }
    columns: Columns = {name: (text, case.scale) for name, text in amounts.items()}
    columns = {**columns, "cover_ratio": ("Cover ratio", ".2f")}
    return _by_year(case, "The loan and the owners", case.years, columns)


def _range_blocks(case: Case) -> list[Block]:
    if "range" not in case.summary:
        return []
    columns: Columns = {
        f"{level}_{key}": (f"{name} {level.upper()}", form)
        for key, name, form in (
            ("revenue_eur", "Revenue", case.scale),
            ("cash_eur", "Cash", case.scale),
            ("cover_ratio", "Cover", ".2f"),
        )
        for level in _LEVELS
    }
    spread = case.summary["range"]
    lives = "1 life" if spread["lives"] == 1 else f"{spread['lives']} lives"
    caption = (
        f"The figures come from {counted(spread['paths'], 'path')}, resampled from {lives}. "
        "Revenue is merchant and contracted together. Bad years seldom all come together, so a "
        "column does not add up to the project's P90."
    )
    yearly = _by_year(case, "Each year", case.tables["range"], columns, caption)
    return [_scenario_table(case), yearly] if "scenarios" in case.tables else [yearly]


def _scenario_table(case: Case) -> Table:
    rows, scale, prices = case.tables["scenarios"], case.scale, []
    for row, scenario in zip(
        rows.iter_rows(named=True), case.terms.scenarios.values(), strict=True
    ):
        path = words.prices_text(scenario.over(case.terms)) or "with no trend"
        prices.append(f"{words.source_text(row)}, {path}")
    columns: Columns = {
        "scenario": ("Scenario", None),
        "weight": ("Weight", ".0%"),
        "revenue_eur": ("Revenue", scale),
        "npv_eur": ("NPV", scale),
        "irr": ("IRR", ".1%"),
        "equity_irr": ("Equity IRR", ".1%"),
        "lowest_cover_ratio": ("Lowest cover", ".2f"),
        "prices": ("Prices", None),
    }
    caption = "Each scenario has the loan of the base case." if case.terms.debt else ""
    rows = rows.with_columns(prices=pl.Series(prices))
    return table_of(f"Price scenarios, in {scale.unit}, {case.money}", rows, columns, caption)


def _cell_blocks(case: Case) -> list[Block]:
    has_limit = case.summary.get("ageing", {}).get("warranty", {}).get("limit_mwh")
    return [charts.capacity_chart(case), *([charts.warranty_chart(case)] if has_limit else [])]
