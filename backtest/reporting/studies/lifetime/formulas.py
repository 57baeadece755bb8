"""The cash flow as the lines of a sheet, with a column for each year.

In a formula, `[key]` is another line's cell in the same year, `[key<]` the cell of the year
before, and `[key:]` the whole line. Inputs go by their names, such as `Investment`.
"""

from dataclasses import dataclass

import polars as pl

from backtest.reporting.studies.lifetime.case import LINES, PAYMENTS, Case
from backtest.reporting.wording import label

MONEY, RATIO, SHARE, PLAIN = "#,##0;-#,##0;-", "0.00", "0.0%", "0"
_IS_LAST = "[year]=MAX([year:])"
_OPTIONAL = ("salvage_eur", "depreciation_eur", "interest_eur", "repayment_eur")
_RETURNS = ("cash_eur", "discounted_eur", "equity_cash_eur")


@dataclass(frozen=True)
class Line:
    key: str
    name: str
    formula: str = ""
    """Without one, the line holds the backtest's figures."""
    form: str = MONEY
    is_total: bool = False


def groups(case: Case) -> dict[str, list[Line]]:
    found = {
        "Timing": _timing(case),
        "Market revenue, nominal": [
            *(Line(name, label(name.removesuffix("_eur"))) for name in case.accounts),
            Line("value_eur", "Market revenue", _sum(case.accounts), is_total=True),
        ],
        "Operation, nominal": _operation(case),
        "Project, nominal": _project(case),
        "Loan and owners, nominal": _loan(case) if case.terms.debt else [],
        f"Returns, {case.money}": _returns(case),
    }
    return {name: lines for name, lines in found.items() if lines}


def _sum(keys: list[str]) -> str:
    return "+".join(f"[{key}]" for key in keys)


def _held(case: Case, *keys: str) -> list[str]:
    return [key for key in keys if case.has(key)]


def _timing(case: Case) -> list[Line]:
    lines = [
        Line("year", "Year of operation", form=PLAIN),
        Line("time", "Years since the first payment", "[year]-MIN([year:])", PLAIN),
        Line("price_index", "Price index", form="0.000"),
        Line("invested_share", "Share of the investment that is paid", form=SHARE),
        Line("opex_share_of_capex", "Running costs as a share of the investment", form="0.00%"),
    ]
    if case.has("salvage_eur"):
        lines.append(Line("salvage_share", "Salvage as a share of the investment", form="0.00%"))
    return [*lines, Line("capacity", "Capacity", form=SHARE)]


def _operation(case: Case) -> list[Line]:
    revenue = ["merchant_eur", *PAYMENTS] if case.has("merchant_eur") else []
    lines = [Line(key, LINES[key]) for key in _held(case, *revenue, "revenue_share_eur")]
    lines += [
        Line("fixed_opex", "Running costs, fixed"),
        Line(
            "linked_opex", "Running costs, by the investment", "-Investment*[opex_share_of_capex]"
        ),
        Line("grid_charges_eur", LINES["grid_charges_eur"]),
    ]
    parts = [*([] if revenue else ["value_eur"]), *(line.key for line in lines)]
    return [*lines, Line("operating", "Operating cash", _sum(parts), is_total=True)]


def _project(case: Case) -> list[Line]:
    lines = [
        Line("invested", "Investment", "-Investment*[invested_share]"),
        Line("cells", "New cells"),
    ]
    if case.has("salvage_eur"):
        lines += [
            Line("fixed_salvage", "Salvage, fixed"),
            Line("linked_salvage", "Salvage, by the investment", "Investment*[salvage_share]"),
        ]
    parts = _sum(["operating", *(line.key for line in lines)])
    lines.append(Line("before_tax", "Cash before tax", parts, is_total=True))
    if not case.terms.tax:
        return lines
    bought = 'SUMIFS([cells:],[year:],"<"&[year],[year:],">="&([year]-DepreciationYears))'
    even = f"({bought}-Investment*AND([year]>=1,[year]<=DepreciationYears))/DepreciationYears"
    so_far = f"IF({_IS_LAST},SUM([cells:])-Investment,[written_off<]+{even})"
    profit = "[before_tax]-[invested]-[cells]+[depreciation_eur]"
    return [
        *lines,
        Line("written_off", "Written off so far", so_far),
        Line("depreciation_eur", "Depreciation", "[written_off]-[written_off<]"),
        Line("profit", "Profit before tax", profit),
        *_tax("[profit]", "loss_carried_eur", "income_tax_eur"),
    ]


def _tax(profit: str, loss: str, tax: str) -> list[Line]:
    return [
        Line(loss, "Loss carried forward", f"MAX([{loss}<]-({profit}),0)"),
        Line(tax, "Tax", f"-TaxRate*MAX({profit}-[{loss}<],0)"),
    ]


def _loan(case: Case) -> list[Line]:
    assert case.terms.debt
    is_sculpted = case.terms.debt.cover_ratio is not None
    amount = "Loan" if is_sculpted else "LoanShare*Investment"
    annuity = f"IF(AND([year]>=1,[year]<=LoanYears),PMT(InterestRate,LoanYears,{amount}),0)"
    is_due = f"OR([year]>=LoanYears,{_IS_LAST})"
    repaid = f"IF([year]<1,0,IF({is_due},-[debt_eur<],[service]-[interest_eur]))"
    lines = [
        Line("service", "Debt service, as agreed", "" if is_sculpted else annuity),
        Line("loan_eur", "Drawn", f"{amount}*[invested_share]"),
        Line("interest_eur", "Interest", "-InterestRate*[debt_eur<]"),
        Line("repayment_eur", "Repaid", repaid),
        Line("debt_eur", "Owed", "[debt_eur<]+[loan_eur]+[repayment_eur]"),
    ]
    if case.terms.tax:
        lines += _tax("[profit]+[interest_eur]", "equity_loss_carried_eur", "equity_tax_eur")
    cash = _sum(["operating", *_held(case, "equity_tax_eur")])
    paid = "-([interest_eur]+[repayment_eur])"
    cover = f'IF(AND([year]>=1,{paid}>0.001),[cash_for_debt_eur]/{paid},"")'
    return [
        *lines,
        Line("cash_for_debt_eur", "Cash for the debt", cash),
        Line("cover_ratio", "Cover ratio", cover, RATIO),
    ]


def _returns(case: Case) -> list[Line]:
    in_basis = "({})/[price_index]" if case.terms.basis == "real" else "{}"
    project = _sum(["before_tax", *_held(case, "income_tax_eur")])
    lines = [
        Line("cash_eur", "The project's cash", in_basis.format(project), is_total=True),
        Line("discounted_eur", "Discounted", "[cash_eur]/(1+DiscountRate)^[time]"),
    ]
    if case.terms.debt:
        flows = _held(case, "equity_tax_eur", "loan_eur", "interest_eur", "repayment_eur")
        owners = in_basis.format(_sum(["before_tax", *flows]))
        lines.append(Line("equity_cash_eur", "The owners' cash", owners, is_total=True))
    return lines


def investment_eur(case: Case) -> float:
    return case.terms.investment_eur(case.summary["power_mw"], case.summary["energy_mwh"])


def figures(case: Case) -> pl.DataFrame:
    """Every line's stored figures. A reader that does not calculate shows them for formulas too."""
    years, terms, c = case.years, case.terms, pl.col
    lacking = {
        "price_index": pl.lit(1.0),
        "invested_share": (c("year") == 0).cast(pl.Float64),
        "opex_share_of_capex": terms.opex_share_of_capex
        * c("share")
        * (1 + terms.cost_growth) ** (c("year") - 1.0),
        **{key: pl.lit(0.0) for key in _OPTIONAL},
    }
    years = years.with_columns(**{k: v for k, v in lacking.items() if not case.has(k)})
    if terms.basis == "real":
        amounts = pl.selectors.ends_with("_eur") - pl.selectors.by_name(
            *_RETURNS, require_all=False
        )
        years = years.with_columns(amounts * years["price_index"])
    investment, is_last = investment_eur(case), c("year") == c("year").max()
    revenue = (
        c("merchant_eur") + c("contracted_eur") if case.has("merchant_eur") else c("value_eur")
    )
    operating = revenue + c("revenue_share_eur") + c("opex_eur") + c("grid_charges_eur")
    salvage_share = terms.salvage_share_of_capex * c("price_index") * is_last
    return years.with_columns(
        time=c("year") - c("year").min(),
        salvage_share=salvage_share,
        linked_opex=-investment * c("opex_share_of_capex"),
        fixed_opex=c("opex_eur") + investment * c("opex_share_of_capex"),
        operating=operating,
        invested=-investment * c("invested_share"),
        cells=c("capex_eur") + investment * c("invested_share"),
        linked_salvage=investment * salvage_share,
        fixed_salvage=c("salvage_eur") - investment * salvage_share,
        before_tax=operating + c("capex_eur") + c("salvage_eur"),
        written_off=c("depreciation_eur").cum_sum(),
        profit=operating + c("salvage_eur") + c("depreciation_eur"),
        service=(c("interest_eur") + c("repayment_eur")) * (c("year") >= 1),
    )
