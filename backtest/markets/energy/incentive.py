"""The incentive component, by which TenneT parted the two imbalance prices until July 2020."""

from dataclasses import replace

from backtest.base.errors import BacktestError
from backtest.markets.world import World


def add_incentive(world: World) -> None:
    """Change the run's series itself, so that forecasts, plans and the ledger all see it."""
    eur_per_mwh, archive = world.trading.imbalance_incentive_eur_per_mwh, world.archive
    if not eur_per_mwh:
        return
    if "imbalance" not in archive.names:
        raise BacktestError(
            "trading.imbalance_incentive_eur_per_mwh changes the series 'imbalance', which the "
            "dataset lacks. Import it, or remove the key."
        )
    given = archive.dataset.series("imbalance")
    long, short = given.column("long") - eur_per_mwh, given.column("short") + eur_per_mwh
    archive.add(replace(given, columns=given.columns | {"long": long, "short": short}))
    world.notes.add(
        "assumption",
        f"An incentive component of {eur_per_mwh:g} per MWh was added to the imbalance prices.",
    )
