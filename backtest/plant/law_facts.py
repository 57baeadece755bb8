"""What is known of each ageing law apart from its equations. Reading it does not load numba."""

from typing import NamedTuple


class FittedRange(NamedTuple):
    temperature_c: tuple[float, float]
    least_depth: float
    charge_c_rate: float
    discharge_c_rate: float


class LawFacts(NamedTuple):
    describes: str
    exponents: tuple[float, float] = (1.0, 1.0)
    """The powers of time and of throughput with which calendar and cycle fade grow."""
    is_old: bool = False
    fitted: FittedRange | None = None


LAW_FACTS = {
    "none": LawFacts("cells that never fade"),
    "lfp_prismatic": LawFacts(
        "a 250 Ah prismatic LFP cell (Gasper et al. 2023)",
        (0.526, 0.828),
        fitted=FittedRange((10, 45), 0.8, 0.65, 1.0),
    ),
    "nmc": LawFacts("a 2 Ah NMC cell (Schmalstieg et al. 2014)", (0.75, 0.5), is_old=True),
    "lfp": LawFacts("a 3 Ah LFP cell (Naumann et al. 2018 and 2020)", (0.5, 0.5), is_old=True),
    "stroe": LawFacts("a 2.5 Ah LFP cell at 25 °C (Stroe et al. 2015)", (0.8, 0.5), is_old=True),
    "linear": LawFacts("a stated life in years and in cycles"),
    "depth_table": LawFacts("a stated life in cycles of each depth"),
    "warranty": LawFacts("the supplier's table of capacity by year"),
}
