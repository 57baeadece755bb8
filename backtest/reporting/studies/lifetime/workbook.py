"""The workbook of an investment case: a summary with its inputs, and the cash flow in formulas."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backtest.base.currency import worded
from backtest.reporting.exports import study_sheets
from backtest.reporting.figures import BLUE, RED
from backtest.reporting.overview import alerts, warning_flags
from backtest.reporting.spreadsheets import write_excel, write_text
from backtest.reporting.studies.lifetime import formulas, words
from backtest.reporting.studies.lifetime.case import Case
from backtest.reporting.studies.lifetime.formulas import MONEY, PLAIN, RATIO
from backtest.results.currency import as_internal
from backtest.results.record import StudyRecord

if TYPE_CHECKING:
    from xlsxwriter import Workbook

SUMMARY, CASH_FLOW = "Case summary", "Cash flow"
_RATE = "0.00%"
_FIRST_YEAR_COLUMN = 2  # After the names, and an empty column for "the year before the first".
_LETTERS_IN_A_LINE, _LINE_POINTS = 100, 15
_REFERENCE = re.compile(r"\[([^\]]+?)([<:]?)\]")
_HEADING = {"bold": True, "font_color": "white", "bg_color": BLUE}
_INPUT = {"font_color": "#0000ff", "bg_color": "#fff8dc", "border": 1, "border_color": "#d9d2b0"}


def write_workbook(study: StudyRecord, path: Path) -> None:
    write_excel(study_sheets(study), path, lambda book: _Sheets(book, study).write())


class _Sheets:
    """Rows are written from the top down, as the workbook keeps only one in memory."""

    def __init__(self, book: "Workbook", study: StudyRecord) -> None:
        self._book, self._currency = book, study.currency
        self._case = Case.of(as_internal(study))
        self._summary, self._cash = book.add_worksheet(SUMMARY), book.add_worksheet(CASH_FLOW)
        self._figures, self._groups = formulas.figures(self._case), formulas.groups(self._case)
        self._last_column = _FIRST_YEAR_COLUMN + self._figures.height - 1
        self._rows: dict[str, int] = {}
        self._next_row = 0

    def write(self) -> None:
        row = 0
        for lines in self._groups.values():
            self._rows |= {line.key: row + 3 + index for index, line in enumerate(lines)}
            row += len(lines) + 2
        self._write_cash_flow()
        self._write_summary()
        for sheet in (self._summary, self._cash):
            sheet.hide_gridlines(2)
            sheet.set_paper(9)
            sheet.fit_to_pages(1, 0)

    def _text(self, sheet: Any, row: int, column: int, text: str, **style: Any) -> None:
        write_text(sheet, row, column, worded(text, self._currency), self._book.add_format(style))

    def _formula(self, formula: str, column: int = 0, sheet: str = "") -> str:
        from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

        def cells(match: re.Match[str]) -> str:
            row = self._rows[match[1]]
            if match[2] == ":":
                return sheet + xl_range_abs(row, _FIRST_YEAR_COLUMN, row, self._last_column)
            return xl_rowcol_to_cell(row, column - (match[2] == "<"))

        return "=" + _REFERENCE.sub(cells, formula)

    def _write_cash_flow(self) -> None:
        sheet, book = self._cash, self._book
        sheet.set_column(0, 0, 44)
        sheet.set_column(1, 1, 1)
        sheet.set_column(_FIRST_YEAR_COLUMN, self._last_column, 13)
        sheet.freeze_panes(1, _FIRST_YEAR_COLUMN)
        sheet.set_landscape()
        self._text(sheet, 0, 0, "EUR, at the end of each year", **_HEADING)
        years = self._case.named(self._figures["year"]).to_list()
        sheet.write_row(0, 1, ["", *years], book.add_format(_HEADING))
        for title, lines in self._groups.items():
            self._text(sheet, self._rows[lines[0].key] - 1, 0, title, bold=True, font_color=BLUE)
            for line in lines:
                row, total = self._rows[line.key], {"bold": True, "top": 1} if line.is_total else {}
                self._text(sheet, row, 0, line.name, indent=1, **total)
                ink = {} if line.formula else {"font_color": _INPUT["font_color"]}
                style = book.add_format({"num_format": line.form} | total | ink)
                for column, value in enumerate(self._figures[line.key], _FIRST_YEAR_COLUMN):
                    if line.formula:
                        formula = self._formula(line.formula, column)
                        sheet.write_formula(row, column, formula, style, _or(value, ""))
                    else:
                        sheet.write_number(row, column, round(value, 12), style)

    def _write_summary(self) -> None:
        case, sheet = self._case, self._summary
        sheet.set_column(0, 0, 30)
        sheet.set_column(1, 1, 18)
        sheet.set_column(2, 2, 60)
        title = f"Lifetime of {words.size_text(case.summary)} in {case.summary['zone']}"
        sheet.set_row(0, 28)
        self._text(sheet, self._row(), 0, title, bold=True, font_size=18)
        self._paragraph(f"{words.basis_text(dict(case.terms))}.")
        for flag in alerts(case.summary):
            self._paragraph(flag.line, bold=True, font_color="white", bg_color=RED)
        self._write_returns()
        self._write_inputs()
        self._heading("The project, as it was run")
        self._paragraph(words.project_text(case))
        for name, text in (*words.plant_assumptions(case), *words.money_assumptions(case)):
            self._paragraph(text, name)
        if "range" in case.summary:
            self._heading("The range, as it was run")
            for level in ("p50", "p90", "p99"):
                row = self._named_row(f"NPV {level.upper()}, EUR")
                style = self._book.add_format({"num_format": MONEY})
                sheet.write_number(row, 1, case.summary["range"]["npv_eur"][level], style)
            self._paragraph(" ".join(words.spread_text(case)))
        self._list("What could make it wrong", words.risks(case))
        self._list("Warnings", (flag.text for flag in warning_flags(case.summary["notes"])))

    def _write_returns(self) -> None:
        summary = self._case.summary
        self._heading("Returns")
        for key, name, formula, form in (
            ("npv_eur", "NPV, EUR", "SUM([discounted_eur:])", MONEY),
            ("irr", "Project IRR", "IRR([cash_eur:],{guess})", _RATE),
            ("equity_irr", "Equity IRR", "IRR([equity_cash_eur:],{guess})", _RATE),
            ("lowest_cover_ratio", "Lowest cover ratio", "MIN([cover_ratio:])", RATIO),
        ):
            if key in summary:
                # A cash flow can have several roots, so the search starts near the stored one.
                formula = formula.format(guess=f"{summary[key] or 0.0:.3f}")
                live = self._formula(f'IFERROR({formula},"none")', sheet=f"'{CASH_FLOW}'!")
                style = self._book.add_format({"num_format": form, "bold": True, "align": "right"})
                row = self._named_row(name)
                self._summary.write_formula(row, 1, live, style, _or(summary[key], "none"))

    def _write_inputs(self) -> None:
        self._heading("Inputs: change them, and the returns follow")
        for name, title, value, form in self._inputs():
            row = self._named_row(title)
            style = self._book.add_format(_INPUT | {"num_format": form})
            self._summary.write_number(row, 1, value, style)
            self._book.define_name(name, f"='{SUMMARY}'!$B${row + 1}")
        text = (
            "The revenue, the contracts and the cells are figures of the backtest, and do not "
            "change."
        )
        if self._case.terms.debt and self._case.terms.debt.cover_ratio:
            text += (
                " Nor do the payments of the sculpted loan, except that the last one repays "
                "whatever is left."
            )
        self._paragraph(text, italic=True)

    def _inputs(self) -> list[tuple[str, str, float, str]]:
        case, terms = self._case, self._case.terms
        inputs = [
            ("Investment", "Investment, EUR", formulas.investment_eur(case), MONEY),
            ("DiscountRate", "Discount rate", terms.discount_rate, _RATE),
        ]
        if tax := terms.tax:
            inputs.append(("TaxRate", "Tax rate", tax.rate, _RATE))
            years = tax.depreciation_years
            inputs.append(("DepreciationYears", "Years of depreciation", years, PLAIN))
        if debt := terms.debt:
            if debt.cover_ratio:
                inputs.append(("Loan", "Loan, EUR", float(self._figures["loan_eur"].sum()), MONEY))
            else:
                inputs.append(("LoanShare", "Share borrowed", debt.share_of_capex or 0.0, _RATE))
            inputs.append(("InterestRate", "Interest rate", debt.interest_rate, _RATE))
            inputs.append(("LoanYears", "Years of the loan", debt.years, PLAIN))
        return inputs

    def _row(self) -> int:
        self._next_row += 1
        return self._next_row - 1

    def _named_row(self, name: str) -> int:
        self._text(self._summary, row := self._row(), 0, name, valign="top")
        return row

    def _heading(self, title: str) -> None:
        self._row()
        row = self._row()
        for column, text in enumerate((title, "", "")):
            self._text(self._summary, row, column, text, **_HEADING)

    def _paragraph(self, text: str, name: str = "", **style: Any) -> None:
        """Across the sheet, or beside its name."""
        row, first = (self._named_row(name), 1) if name else (self._row(), 0)
        style |= {"text_wrap": True, "valign": "top"}
        letters = _LETTERS_IN_A_LINE * (0.75 if name else 1)
        self._summary.set_row(row, _LINE_POINTS * math.ceil(len(text) / letters))
        self._summary.merge_range(row, first, row, 2, "", self._book.add_format(style))
        self._text(self._summary, row, first, text, **style)

    def _list(self, title: str, lines: Iterable[str]) -> None:
        for index, line in enumerate(lines):
            if index == 0:
                self._heading(title)
            self._paragraph(line)


def _or(value: float | None, otherwise: str) -> float | str:
    return otherwise if value is None else value
