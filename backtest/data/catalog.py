"""The series that the product reads. A dataset may hold others, for a user's own plug-ins."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

DATASET_FORMAT = 1
TIME_COLUMNS = ("start", "end", "available_at")


@dataclass(frozen=True)
class SeriesKind:
    columns: tuple[str, ...]
    unit: str
    """Of its `columns`. EUR stands for the dataset's currency."""
    optional: tuple[str, ...] = ()
    known_after_end: bool = False
    """An outcome: no rule or `available_at` may show a row before its period has ended."""
    physical: bool = False
    """The plant feels it as it happens, before anyone publishes it."""
    streamed: bool = False
    """Too large to hold whole, so it is read a week at a time, and `end` may be left out."""
    may_be_own: bool = False
    """The first release left this name to users, so a stored series may have other columns."""


INTRADAY_AUCTIONS = ("intraday_auction", *(f"intraday_auction_{n}" for n in range(2, 7)))
BOOK = "intraday_book"
"""The order book. Its rows are changes of quotes, which `data/book` reads."""

_PRICE = SeriesKind(("price",), "EUR/MWh")
_METERED = SeriesKind(("mw",), "MW", known_after_end=True, physical=True)
_CAPACITY = SeriesKind(("up_average", "up_marginal", "down_average", "down_marginal"), "EUR/MW/h")
_DYNAMIC = SeriesKind(("low", "high"), "EUR/MW/h", ("low_mw", "high_mw"), may_be_own=True)
_ACTIVATION = SeriesKind(
    ("mw",),
    "MW",
    ("up_price", "down_price", "up_mw", "down_mw"),
    known_after_end=True,
    physical=True,
    streamed=True,
)
_ENERGY_PRICES = SeriesKind(
    ("up_price", "down_price"),
    "EUR/MWh",
    known_after_end=True,
    physical=True,  # They decide which bids are called.
    may_be_own=True,
)

CATALOG: dict[str, SeriesKind] = {
    "day_ahead": _PRICE,
    **dict.fromkeys(INTRADAY_AUCTIONS, _PRICE),
    "intraday_index": SeriesKind(("price",), "EUR/MWh", ("id3", "low", "high", "volume_mwh"), True),
    BOOK: SeriesKind(("price",), "EUR/MWh", streamed=True),
    "auction_volume": SeriesKind(
        ("ida1_mwh",), "MWh", ("ida2_mwh", "ida3_mwh"), known_after_end=True, may_be_own=True
    ),
    "imbalance": SeriesKind(("long", "short"), "EUR/MWh", ("state", "direction", "niv_mwh"), True),
    "balance_delta": SeriesKind(
        ("up_mw", "down_mw"),
        "MW",
        ("up_price", "down_price", "mid_price", "igcc_up_mw", "igcc_down_mw", "emergency"),
        True,
        physical=True,
        streamed=True,
    ),
    "fcr_capacity": SeriesKind(("price",), "EUR/MW/h"),
    "afrr_capacity": _CAPACITY,
    "mfrr_capacity": _CAPACITY,
    **dict.fromkeys(("dc_capacity", "dm_capacity", "dr_capacity"), _DYNAMIC),
    "fcr_n_capacity": SeriesKind(("price",), "EUR/MW/h", ("mw",), may_be_own=True),
    "fcr_d_capacity": SeriesKind(("up", "down"), "EUR/MW/h", ("up_mw", "down_mw"), may_be_own=True),
    "afrr_activation": _ACTIVATION,
    "mfrr_activation": _ACTIVATION,
    **dict.fromkeys(("afrr_energy_price", "mfrr_energy_price"), _ENERGY_PRICES),
    "frequency": SeriesKind(("hz",), "Hz", known_after_end=True, physical=True, streamed=True),
    "load": _METERED,
    "pv": _METERED,
    "wind": replace(_METERED, may_be_own=True),
    "group_imbalance": SeriesKind(("mw",), "MW", known_after_end=True),
    "load_forecast": SeriesKind(("mw",), "MW"),
    "pv_forecast": SeriesKind(("mw",), "MW"),
    "wind_forecast": SeriesKind(("mw",), "MW", may_be_own=True),
    "wind_solar_forecast": SeriesKind(("wind_mw", "solar_mw"), "MW"),
}


_OF_A_SITE = {
    **dict.fromkeys(
        ("site_load", "site_pv", "site_wind", "site_reference"), CATALOG["group_imbalance"]
    ),
    **dict.fromkeys(("site_pv_forecast", "site_wind_forecast"), CATALOG["pv_forecast"]),
}
_UNKNOWN = SeriesKind((), "")
CODE_COLUMNS = ("state", "direction", "emergency")
"""Columns that hold a code, not an amount."""
_UNIT_BY_LAST_WORD = {"mw": "MW", "mwh": "MWh", "price": "EUR/MWh"}


def kind_of(name: str) -> SeriesKind:
    return CATALOG.get(name) or _OF_A_SITE.get(name, _UNKNOWN)


def unit_of(kind: SeriesKind, column: str) -> str | None:
    """The unit of one column; None for a code, or a column that the product does not know."""
    if column in kind.columns:
        return kind.unit
    if column in CODE_COLUMNS or column not in kind.optional:
        return None
    return _UNIT_BY_LAST_WORD.get(column.rpartition("_")[2], kind.unit)


def money_columns(name: str, columns: Iterable[str]) -> list[str]:
    """Those of a series' `columns` that are in the dataset's currency. So is their forecast."""
    kind = CATALOG.get(name) or kind_of(name.removesuffix("_forecast"))
    return [column for column in columns if (unit_of(kind, column) or "").startswith("EUR")]
