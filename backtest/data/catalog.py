"""The series that the product reads. A dataset may hold others, for a user's own plug-ins."""

from dataclasses import dataclass

DATASET_FORMAT = 1
TIME_COLUMNS = ("start", "end", "available_at")


@dataclass(frozen=True)
class SeriesKind:
    columns: tuple[str, ...]
    unit: str
    optional: tuple[str, ...] = ()
    known_after_end: bool = False
    """An outcome: no rule or `available_at` may show a row before its period has ended."""
    physical: bool = False
    """The plant feels it as it happens, before anyone publishes it."""
    streamed: bool = False
    """Too large to hold whole, so it is read a week at a time, and `end` may be left out."""


INTRADAY_AUCTIONS = ("intraday_auction", *(f"intraday_auction_{n}" for n in range(2, 7)))

_PRICE = SeriesKind(("price",), "EUR/MWh")
_METERED = SeriesKind(("mw",), "MW", known_after_end=True, physical=True)
_CAPACITY = SeriesKind(("up_average", "up_marginal", "down_average", "down_marginal"), "EUR/MW/h")
_ACTIVATION = SeriesKind(
    ("mw",), "MW", ("up_price", "down_price"), known_after_end=True, physical=True, streamed=True
)

CATALOG: dict[str, SeriesKind] = {
    "day_ahead": _PRICE,
    **dict.fromkeys(INTRADAY_AUCTIONS, _PRICE),
    "intraday_index": SeriesKind(("price",), "EUR/MWh", ("id3", "low", "high"), True),
    "imbalance": SeriesKind(("long", "short"), "EUR/MWh", ("state",), True),
    "balance_delta": SeriesKind(
        ("up_mw", "down_mw"),
        "MW",
        ("up_price", "down_price", "mid_price"),
        True,
        physical=True,
        streamed=True,
    ),
    "fcr_capacity": SeriesKind(("price",), "EUR/MW/h"),
    "afrr_capacity": _CAPACITY,
    "mfrr_capacity": _CAPACITY,
    "afrr_activation": _ACTIVATION,
    "mfrr_activation": _ACTIVATION,
    "frequency": SeriesKind(("hz",), "Hz", known_after_end=True, physical=True, streamed=True),
    "load": _METERED,
    "pv": _METERED,
    "group_imbalance": SeriesKind(("mw",), "MW", known_after_end=True),
    "load_forecast": SeriesKind(("mw",), "MW"),
    "pv_forecast": SeriesKind(("mw",), "MW"),
    "wind_solar_forecast": SeriesKind(("wind_mw", "solar_mw"), "MW"),
}


_OF_A_SITE = {
    **dict.fromkeys(("site_load", "site_pv", "site_reference"), CATALOG["group_imbalance"]),
    "site_pv_forecast": CATALOG["pv_forecast"],
}
_UNKNOWN = SeriesKind((), "")


def kind_of(name: str) -> SeriesKind:
    return CATALOG.get(name) or _OF_A_SITE.get(name, _UNKNOWN)
