"""The investment case in words: the project, its assumptions, and what could make it wrong."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from backtest.plant.law_facts import LAW_FACTS
from backtest.reporting.amounts import money_text
from backtest.reporting.studies.lifetime.case import Case
from backtest.reporting.wording import counted, label, period_text, setting_label
from backtest.scenario.finance import Contract
from backtest.scenario.futures import PriceGroup, Prices

_RESERVES = [group for group in get_args(PriceGroup) if group != "energy"]


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def size_text(figures: Mapping[str, Any]) -> str:
    times, prefix = (1000, "k") if figures["power_mw"] < 0.1 else (1, "M")
    power, energy = figures["power_mw"] * times, figures["energy_mwh"] * times
    return f"{power:g} {prefix}W / {energy:g} {prefix}Wh"


def listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def in_words(key: str) -> str:
    """A market's name inside a sentence."""
    words = label(key)
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def project_text(case: Case) -> str:
    summary, terms, project = case.summary, case.terms, case.project
    text = f"A battery of {size_text(summary)}"
    if markets := project.get("markets"):
        text += f" trades {listed([in_words(market) for market in markets])}"
    else:
        text += " works"
    start = f" from {terms.first_year}" if terms.first_year else ""
    text += f" for {summary['life_years']:.3g} years{start}."
    text += f" It costs {money_text(summary['investment_eur'])}"
    if "loan_eur" in summary:
        text += f", of which {money_text(summary['loan_eur'])} is borrowed"
    text += f". Its first year earns {money_text(case.years['value_eur'][-case.operating.height])}"
    text += " in the markets."
    if "contracted_eur" in summary:
        merchant, contracted = (money_text(summary[k]) for k in ("merchant_eur", "contracted_eur"))
        text += (
            f" Over its life, {merchant} of its revenue is merchant and {contracted} contracted."
        )
    return text


def basis_text(economics: Mapping[str, Any]) -> str:
    money = "in today's money (real)" if economics.get("basis") == "real" else "nominal"
    money = money if economics.get("inflation") else "without inflation"
    return f"Figures are {money}, {'after' if economics.get('tax') else 'before'} tax"


def prices_text(prices: Prices) -> str:
    """Such as "energy prices -2 % a year", or nothing if the prices stay as they are."""
    parts = [
        f"{in_words(g)} prices {100 * r:+.4g} % a year" for g, r in prices.price_growth.items()
    ]
    parts += [
        f"{in_words(group)} prices from {percent(path[0])} to {percent(path[-1])} of the data's"
        for group, path in prices.price_path.items()
    ]
    return ", ".join(parts)


def source_text(data: Mapping[str, Any]) -> str:
    period = period_text({key: str(data[key]) for key in ("start", "end")})
    return f"A forward curve of {period}" if data.get("is_forecast") else f"A replay of {period}"


def plant_assumptions(case: Case) -> Iterator[tuple[str, str]]:
    summary, terms, project = case.summary, case.terms, case.project
    path = prices_text(terms) or "with no trend"
    yield "Prices", f"{source_text(project or summary)}, {path}"
    if project:
        sight = "knowing only what was published" if summary["causal"] else "with hindsight"
        impact = "moves prices" if project["price_impact"] else "moves no price"
        yield "Trading", f"By '{project['strategy']}', {sight}. Its volume {impact}"
        low, high = map(percent, project["window"])
        efficiency = f"{100 * project['round_trip_efficiency']:.1f} %"
        yield "Battery", f"{efficiency} round trip, used from {low} to {high}"
        yield "Availability", f"{100 * project['availability']:.1f} %"
        law = summary["ageing"]["law"]
        yield "Ageing", f"'{law}': {LAW_FACTS[law].describes}"
    if connection := _connection(summary["scenario"]):
        yield "Connection", connection
    yield "Cells", _cells(case)
    if changing := summary["scenario"]["economics"].get("by_year"):
        paths = [f"{setting_label(key)}: {path[0]} to {path[-1]}" for key, path in changing.items()]
        yield "By year", "; ".join(paths)


def _connection(scenario: Mapping[str, Any]) -> str:
    site = scenario.get("site", {})
    limits = {
        "both ways": scenario.get("battery", {}).get("grid_limit_mw"),
        "import": site.get("import_limit_mw"),
        "export": site.get("export_limit_mw"),
    }
    return ", ".join(
        f"{limit:g} MW {way}" if isinstance(limit, int | float) else f"{way} limited by the hour"
        for way, limit in limits.items()
        if limit is not None
    )


def _cells(case: Case) -> str:
    summary, terms = case.summary, case.terms
    parts = [f"oversized by {percent(terms.oversize)}"] if terms.oversize else []
    if terms.augmentation:
        added = case.years.filter(case.years["added_mwh"] > 0).select("year", "added_mwh")
        additions = [f"{mwh:.4g} MWh for {_year(case, year + 1)}" for year, mwh in added.rows()]
        parts.append(f"adding {listed(additions)}" if additions else "none need adding")
    if summary["replacements"]:
        parts.append(f"replaced {counted(summary['replacements'], 'time')}")
    if summary["end_of_life"]:
        parts.append(f"worn out at {percent(summary['end_of_life'])}")
    text = "; ".join(
        [*parts, f"{case.years['capacity'][-1]:.0%} left at the end".replace("%", " %")]
    )
    return text[0].upper() + text[1:]


def _year(case: Case, year: int) -> str:
    return str(case.named(year)) if case.terms.first_year else f"year {year}"


def money_assumptions(case: Case) -> Iterator[tuple[str, str]]:
    terms, first = case.terms, case.operating.row(0, named=True)
    building = f", over {counted(terms.construction_years, 'year')}" * bool(
        terms.construction_years
    )
    yield "Investment", money_text(case.summary["investment_eur"]) + building
    running_eur = -first["opex_eur"] - first["grid_charges_eur"]
    growth = f", then {100 * terms.cost_growth:+.4g} % a year" * bool(terms.cost_growth)
    yield "Running costs", f"{money_text(running_eur)} in the first year, with grid charges{growth}"
    if terms.debt and (cost_eur := case.summary["cost_eur_per_mwh"]):
        yield "Cost per MWh", f"{money_text(cost_eur)}, stored and delivered"
    if terms.revenue_share:
        yield "Optimiser", f"{percent(terms.revenue_share)} of the merchant revenue"
    basis = f", {terms.basis}; inflation is {percent(terms.inflation)}" * bool(terms.inflation)
    yield "Discount rate", percent(terms.discount_rate) + (basis or "; there is no inflation")
    for contract in terms.contracts:
        yield label(contract.kind), _contract(case, contract)
    if debt := terms.debt:
        how = (
            f"repaid as the cash allows, at a cover ratio of {debt.cover_ratio:g}"
            if debt.cover_ratio
            else "an annuity"
        )
        yield "Loan", f"{percent(debt.interest_rate)} over {counted(debt.years, 'year')}, {how}"
    if tax := terms.tax:
        years = counted(tax.depreciation_years, "year")
        yield "Tax", f"{percent(tax.rate)}, with depreciation over {years}"
    if case.has("salvage_eur"):
        yield "Salvage", money_text(case.years["salvage_eur"][-1])


def _contract(case: Case, contract: Contract) -> str:
    price = f"{contract.price_eur_per_mw_year or 0:,.0f} EUR/MW a year"
    if contract.tiers:
        steps = [f"{percent(t.share)} above {t.above_eur_per_mw_year:,.0f}" for t in contract.tiers]
        price = f"{listed(steps)} EUR/MW a year"
    elif contract.guarantee:
        guarantee = percent(contract.guarantee)
        price = f"{guarantee}, or the {contract.paid_by} pays that shortfall of {price}"
    first, last = case.terms.term_of(contract)
    term = f"{_year(case, first)} to {case.named(last)}"
    return f"{price}{', indexed' * contract.indexed}, on {percent(contract.share)}, {term}"


def risks(case: Case) -> Iterator[str]:
    summary, terms, project = case.summary, case.terms, case.project
    if (factor := summary.get("break_even_revenue_factor")) is not None:
        change = f"{100 * abs(factor - 1):.0f} % {'lower' if factor < 1 else 'higher'}"
        yield f"The NPV is zero if every year's market revenue is {change}."
    low = summary.get("range", {}).get("lowest_cover_ratio", {}).get("p90")
    if low is not None and low < 1:
        yield f"At P90 the worst year's cash covers only {100 * low:.0f} % of the debt service."
    if project.get("is_forecast"):
        yield "The prices are a forecast. One that is too regular makes trading look easy."
    else:
        yield "The past is no forecast. More batteries narrow the spreads that this one lives on."
    if "range" in summary and not terms.scenarios:
        yield "The range holds no price scenario, so it is far too narrow to size a loan by."
    if summary["ended_by"] == "end of life" and terms.end_of_life is None:
        yield (
            f"The project ends at {percent(summary['end_of_life'])} of its capacity, though many "
            "batteries run for longer. See economics.end_of_life and economics.augmentation."
        )
    moving = terms.price_growth.keys() | terms.price_path.keys()
    flat = [name for name in _RESERVES if name in project.get("markets", ()) and name not in moving]
    if flat:
        names = listed([label(name) for name in flat])
        yield f"{names} prices never fall here, though such markets are small and soon saturated."
    if not project.get("price_impact"):
        yield "The battery's volume moves no price, which flatters a large one."
    if project.get("availability", 1) == 1:
        yield "The battery is taken never to fail, and never to be serviced."
    if not terms.tax:
        yield "No tax is counted."
    if terms.contracts:
        yield "Every counterparty is taken to pay, and no contract pays less as the cells fade."
    yield (
        "The cells are taken to fade smoothly and never to fail. Market rules and grid charges "
        "may change."
    )


def spread_text(case: Case) -> list[str]:
    """What the range covers, and what it does not."""
    spread = case.summary["range"]
    sources = (
        (True, "the mix of good and poor weeks in a year", ""),
        (
            spread["drawn_years"] > 1,
            f"the differences between {spread['drawn_years']} years of data",
            "differences between whole years",
        ),
        (spread["has_outages"], "outages", "outages"),
        (
            spread["scenarios"],
            f"{counted(spread['scenarios'], 'price scenario')}, by their weights",
            "any change in the level of prices",
        ),
    )
    covered = [words for is_in, words, _ in sources if is_in]
    omitted = [words for is_in, _, words in sources if not is_in]
    omitted += ["other prices"] if spread["scenarios"] else []
    omitted += ["new rules", "costs", "errors in the ageing law"]
    return [
        f"The range covers {listed(covered)}.",
        f"It does not cover {listed(omitted).replace(' and errors', ' or errors')}, so the real "
        "range is wider.",
    ]
