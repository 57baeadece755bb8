"""How much of a reserve the TSO buys, and so how much one battery can sell."""

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.reserves.rules import Product
from backtest.markets.world import World
from backtest.planning.whole_lots import to_lots

_NOTABLE_SHARE = 0.05
"""Of the volume won. Nearly every market has a few blocks in which it buys very little."""


class Demand:
    def __init__(self, world: World, calendar: Calendar, product: Product, series: str) -> None:
        self._world, self._market, self._label = world, calendar.market, calendar.label
        self._mw = calendar.by_slot("demand_mw", float)
        if "area_mw" in type(calendar.auctions[0].rule).model_fields:
            self._mw = np.where(np.isnan(self._mw), calendar.by_slot("area_mw"), self._mw)
        archive, column = world.archive, product.volume_column
        has_prices = np.isnan(calendar.by_slot("price_eur_per_mw_h", float)).any()
        if has_prices and column in archive.timed(series).series.columns:
            cleared_mw = world.realised_by_slot(series, column)
            self._mw = np.where(np.isnan(cleared_mw), self._mw, cleared_mw)
        self._mw[np.isnan(self._mw)] = np.inf
        self._share = calendar.by_slot("price_taker_share")
        self._is_capped, self._was_cut = world.trading.price_impact, False

    def award(self, slots: Ints, wanted_mw: Floats, won_mw: Floats, lot_mw: float) -> Floats:
        """What is awarded in the blocks that start at `slots`, beside what is won already."""
        most_mw = self._mw[slots] * (self._share[slots] if self._is_capped else 1.0)
        left_mw = np.maximum(most_mw - won_mw, 0.0)
        if not (is_cut := wanted_mw > left_mw + 1e-9).any():
            return wanted_mw
        self._was_cut = True
        return np.where(is_cut, to_lots(np.minimum(wanted_mw, left_mw), lot_mw), wanted_mw)

    def note_size(self, won_mw: Floats) -> None:
        notes, label, market = self._world.notes, self._label, self._market
        if not won_mw.any() and not self._was_cut:
            return
        if np.isinf(self._mw[won_mw > 0]).any():
            notes.add(
                "assumption",
                f"The demand for {label} is unknown, so any volume was sold at the published "
                f"price. Set rules.{market}.demand_mw to limit it.",
            )
        limit = f"{self._share.max():.0%} of the demand (rules.{market}.price_taker_share)"
        if self._is_capped:
            if self._was_cut:
                notes.add(
                    "warning",
                    f"With trading.price_impact, awards of {label} were capped at {limit}. The cap "
                    "is a rough model: capacity prices themselves were not moved.",
                )
            return
        if self._was_cut:
            notes.add("fallback", f"Awards of {label} were cut to what the TSO bought.")
        is_large = won_mw > self._mw * self._share + 1e-9
        if won_mw[is_large].sum() > _NOTABLE_SHARE * won_mw.sum():
            notes.banner(
                "Too large for a price taker",
                f"The battery sold more {label} than {limit}. So large a seller would have lowered "
                "the price that it is paid here. trading.price_impact = true caps the awards at "
                "that share, but does not model the fall in capacity prices.",
            )
