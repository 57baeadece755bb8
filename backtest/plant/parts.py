"""A battery's converter and cells, each with the battery's keys that bear on it."""

from typing import NamedTuple

from backtest.plant.options import Cell, Converter


class ConverterPart(NamedTuple):
    settings: Converter
    curve: str
    rating_mw: float
    flat_efficiencies: tuple[float, float]
    """The battery's own (charge, discharge) efficiencies, or ones where a curve replaces them."""


class CellsPart(NamedTuple):
    settings: Cell
    chemistry: str
    energy_mwh: float
    soc_window: tuple[float, float]
