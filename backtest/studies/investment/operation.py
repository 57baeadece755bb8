"""What the battery did in each year of its life, before any contract, cost or tax."""

from collections import Counter
from dataclasses import dataclass, field

from backtest.scenario.economics import Economics
from backtest.studies.investment.economics import share_before_limit


@dataclass(frozen=True)
class Year:
    """What a whole year gave, in the money of the data."""

    value_eur: float
    capacity: float
    """What is left at its end, as a fraction of the rated energy."""
    failing_share: float = 0.0
    """Of its days, those on which a reserve was not kept."""
    charged_mwh: float = 0.0
    discharged_mwh: float = 0.0
    cycles: float = 0.0
    replacements: int = 0
    by_market_eur: dict[str, float] = field(default_factory=dict)
    availability: float = 1.0
    added_mwh: float = 0.0
    """The cells that are bought at its end, for the next year."""
    daily_eur: list[float] = field(default_factory=list)


def joined(first: Year, second: Year, first_share: float) -> Year:
    """Two parts of one year."""
    by_market = Counter(first.by_market_eur)
    by_market.update(second.by_market_eur)
    summed = ("value_eur", "charged_mwh", "discharged_mwh", "cycles", "replacements", "daily_eur")
    means = {
        name: first_share * getattr(first, name) + (1 - first_share) * getattr(second, name)
        for name in ("failing_share", "availability")
    }
    return Year(
        capacity=second.capacity,
        by_market_eur=dict(by_market),
        **means,
        **{name: getattr(first, name) + getattr(second, name) for name in summed},
    )


def share_in_service(
    before: Year, year: Year, terms: Economics, end_of_life: float
) -> dict[str, float]:
    """By each limit, the share of the year that passed before it was reached."""
    return {
        "end of life": share_before_limit(1 - before.capacity, 1 - year.capacity, 1 - end_of_life),
        "failing reserve": share_before_limit(
            before.failing_share, year.failing_share, terms.failure_share
        ),
    }


@dataclass(frozen=True)
class Operation:
    years: list[Year]
    last_share: float
    """The part of the last year that counts, if the project ended within it."""
    power_mw: float
    energy_mwh: float
    """Rated, without oversizing."""
    limited_mw: float | None = None
    """What the battery's limits leave of its power. Contracts and grid fees count that."""

    @property
    def usable_mw(self) -> float:
        return self.power_mw if self.limited_mw is None else self.limited_mw
