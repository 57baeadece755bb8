"""The report of one run."""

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
from backtest.results.currency import as_internal
from backtest.results.metrics import daily_earnings
from backtest.results.record import RunRecord
from backtest.results.wear import projected_life


def render_report(record: RunRecord) -> Page:
    record = as_internal(record)
    summary, daily, life = record.summary, daily_earnings(record), projected_life(record)
    return render_page(
        overview.title(summary),
        overview.subtitle(summary),
        overview.flags(summary),
        overview.headlines(summary, life),
        [
            revenue_section(record, daily),
            site_section(record),
            reserves_section(record),
            risk_section(record, daily),
            operation_section(record, daily),
            wear_section(record, life),
            records_section(record),
            checks_section(record),
            assumptions_section(summary),
            reproduce_section(summary),
        ],
        record.currency,
    )
