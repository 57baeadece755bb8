"""The report of one run."""

from typing import TYPE_CHECKING

from backtest.reporting import overview
from backtest.reporting.page import Page, render_page
from backtest.reporting.sections.assumptions import assumptions_section, reproduce_section
from backtest.reporting.sections.checks import checks_section
from backtest.reporting.sections.details import records_section
from backtest.reporting.sections.operation import operation_section
from backtest.reporting.sections.reserves import reserves_section
from backtest.reporting.sections.revenue import revenue_section
from backtest.reporting.sections.risk import risk_section
from backtest.reporting.sections.site import site_section
from backtest.reporting.sections.wear import wear_section
from backtest.results.metrics import daily_earnings, projected_life

if TYPE_CHECKING:
    from backtest.runs.result import Result


def render_report(result: "Result") -> Page:
    summary, daily, life = result.summary, daily_earnings(result), projected_life(result)
    return render_page(
        overview.title(summary),
        overview.subtitle(summary),
        overview.flags(summary),
        overview.headlines(summary, life),
        [
            revenue_section(result, daily),
            site_section(result),
            reserves_section(result),
            risk_section(result, daily),
            operation_section(result, daily),
            wear_section(result, life),
            records_section(result),
            checks_section(result),
            assumptions_section(summary),
            reproduce_section(summary),
        ],
    )
