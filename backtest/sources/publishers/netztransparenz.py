"""netztransparenz.de, the German TSOs: reBAP, ID-AEP, frequency and the aFRR set point."""

from dataclasses import replace

from backtest.sources.tables.extract import Columns, extract
from backtest.sources.tables.reading import CET, Options, Reading, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

_STYLE = Style("netztransparenz.de", decimal=",")


def read_table(table: Table, options: Options) -> list[Reading] | None:
    def read(series: str, columns: Columns, zone: str = "DE-LU") -> list[Reading]:
        return [extract(table, _STYLE, options, series, columns, zone)]

    if rebap := table.find("^re ?bap"):
        long, short = table.find("^re ?bap ue?berdeckt"), table.find("^re ?bap unterdeckt")
        return read("imbalance", {"long": long or rebap, "short": short or rebap})
    if index := table.find("^id aep"):
        return read("intraday_index", {"price": index})
    is_frequency = table.find("^date$") and table.find("^time$") and table.find("^frequency hz$")
    set_point = table.find("^germany a ?frr setpoint")
    if (is_frequency or set_point) and not options.timezone:
        options = replace(options, timezone=CET)
        table.notes.append("Took its times as German local time; see --timezone.")
    if is_frequency:  # One frequency holds for all of continental Europe.
        return read("frequency", {"hz": table.find("^frequency hz$")}, options.zone or "DE-LU")
    if set_point:
        return read("afrr_activation", {"mw": set_point})
    if table.find("^zeitzone") and table.find(r"\bvon$") and options.series is None:
        raise unused(f"netztransparenz.de's '{table.headers[-1]}'")
    return None
