"""A scenario: all that defines a run."""

import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, field_validator, model_validator

from backtest.base.currency import EURO, errors_in
from backtest.base.errors import BacktestError
from backtest.base.plugin import Plugin
from backtest.base.settings import Settings, validate
from backtest.base.toml_text import read_toml
from backtest.data.dataset import DEMO, Dataset
from backtest.markets.reserves.settings import Reserves
from backtest.markets.trading import Trading
from backtest.plant.battery import Battery
from backtest.scenario import money
from backtest.scenario.leaderboard import Contest
from backtest.scenario.studies import Economics, Services, Size, Sweep, Tune
from backtest.sites.site import Site


class Scenario(Settings):
    """One backtest: its data, battery, site, strategy and forecasters, and any study of it."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    dataset: str | Dataset | tuple[str | Dataset, ...]
    """A folder, a .duckdb file or "demo"; relative to the scenario's file. A list gives layers of
    one zone, in which a later layer's series replaces an earlier one's."""
    zone: str | None = None
    """The bidding zone, if the dataset names none. The demo data serves any zone."""
    start: date | None = None
    """The first delivery day. By default, the first whole day of the traded prices."""
    end: date | None = None
    """The day after the last delivery day. By default, the end of the traded prices."""
    seed: int = Field(0, ge=0)
    """The seed of every random choice."""
    gaps: Literal["report", "refuse"] = "report"
    """Whether a gap in the data follows its series' policy and is listed, or stops the run."""
    battery: Battery
    trading: Trading = Field(default_factory=Trading)
    reserves: Reserves = Field(default_factory=Reserves)
    site: Site | None = None
    strategy: Any
    """A table of `name` and the strategy's settings. In Python, a `Strategy` will do too."""
    forecast: dict[str, Any] = Field(default_factory=dict)
    """Per series, a forecaster's name, or a table of `name` and its settings."""
    markets: dict[str, Any] = Field(default_factory=dict)
    """Markets of your own, by the name that `strategy.markets` uses: "file.py:Class", or a table
    of `name` and the market's settings."""
    rules: dict[str, dict[str, Any] | list[dict[str, Any]]] = Field(default_factory=dict)
    """Rows that override the market rules."""
    sweep: Sweep = Field(default_factory=Sweep, exclude=True)
    tune: Tune = Field(default_factory=Tune, exclude=True)
    economics: Economics = Field(default_factory=Economics, exclude=True)
    size: Size = Field(default_factory=Size, exclude=True)
    services: Services = Field(default_factory=Services, exclude=True)
    leaderboard: Contest = Field(default_factory=Contest, exclude=True)
    file: str | None = Field(None, exclude=True)
    """The scenario's file, as it was named. Loading sets it."""
    folder: Path = Field(default_factory=Path.cwd, exclude=True)
    """What paths are relative to. By default, the folder of the scenario's file."""

    _currency: str = PrivateAttr(EURO)

    @field_validator("dataset", mode="before")
    @classmethod
    def _path_as_text(cls, dataset: object) -> object:
        is_list = isinstance(dataset, list | tuple)
        layers = dataset if isinstance(dataset, list | tuple) else [dataset]
        if not layers or not all(isinstance(layer, str | Path | Dataset) for layer in layers):
            raise ValueError(
                'it must be a path in quotes, "demo", or a list of those. In Python, make a '
                "dataset of your tables with Dataset.from_tables."
            )
        texts = tuple(str(layer) if isinstance(layer, Path) else layer for layer in layers)
        return texts if is_list else texts[0]

    @field_validator("start", "end", mode="before")
    @classmethod
    def _refuse_numbers(cls, day: object) -> object:
        if isinstance(day, int | float):
            raise ValueError(f"{day} is not a date. Write it like 2024-01-01.")
        return day

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError(
                f"end = {self.end} must be after start = {self.start}. The end day is not included."
            )
        return self

    @classmethod
    def load(cls, source: "ScenarioSource", changes: Mapping[str, Any] | None = None) -> "Scenario":
        """Read a TOML file, a dict or a scenario. `changes` maps dotted keys to new values.

        Amounts are in the dataset's currency, and their keys say so, as `capex_gbp` does.
        """
        if isinstance(source, Scenario):
            if not changes and source.currency == _currency(_given(source), source.folder):
                return source
            return source._with(changes or {}, are_users=True)
        if isinstance(source, Mapping):
            values = dict(source)
        else:
            values = read_toml(Path(source)) | {"file": str(source)}
            values["folder"] = (Path(source).parent / str(values.get("folder", ""))).resolve()
        folder = values.setdefault("folder", Path.cwd())
        currency = _currency({**values, **(changes or {})}, folder)
        values, changes = (money.internal_keys(keys, currency) for keys in (values, changes or {}))
        return cls._validated(values, changes, currency)

    @property
    def currency(self) -> str:
        """Its dataset's. Once a scenario is loaded, every attribute named `_eur` is in it."""
        return self._currency

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """As `load`, for keys that call their amounts `_eur` whatever the currency."""
        return self._with(changes, are_users=False) if changes else self

    def dataset_with(self, changes: Mapping[str, Any]) -> Dataset:
        """The dataset that the scenario would open after these changes."""
        return _open({**_given(self), **changes}, self.folder)

    def replace(self, **changes: Any) -> Self:
        if self.currency == EURO:
            return super().replace(**changes)
        return self._with(changes, are_users=True)

    def _with(self, changes: Mapping[str, Any], are_users: bool) -> Self:
        values, currency = _given(self) | {"folder": self.folder}, self.currency
        if are_users or {"dataset", "folder", "zone"} & changes.keys():
            currency = _currency({**values, **changes}, self.folder)
        if currency != self.currency:
            money.refuse_amounts(money.as_tables(self), self.currency, currency)
            values = money.internal_keys(values, currency)
        if are_users:
            changes = money.internal_keys(changes, currency)
        return self._validated(values, changes, currency)

    @classmethod
    def _validated(cls, values: dict[str, Any], changes: Mapping[str, Any], currency: str) -> Self:
        with errors_in(currency):
            for key, value in changes.items():
                values = _with_key(values, key.split("."), value)
            try:
                scenario = validate(cls, values, "", Path(values["folder"]))
            except BacktestError as error:
                if "_eur" in str(error):  # A dataset that does not open hides its currency.
                    _open(values, values["folder"])
                raise
        scenario = money.with_converted_defaults(scenario, currency)
        scenario._currency = currency
        return scenario

    def open_dataset(self) -> Dataset:
        if isinstance(self.dataset, Dataset):
            return self.dataset
        layers = self.dataset if isinstance(self.dataset, tuple) else (self.dataset,)
        return Dataset.open([self._located(layer) for layer in layers], self.zone)

    def _located(self, layer: str | Dataset) -> str | Path | Dataset:
        if isinstance(layer, Dataset):
            return layer
        if layer.strip().lower() == DEMO:
            return DEMO
        return (self.folder / Path(layer).expanduser()).resolve()


ScenarioSource = Scenario | Mapping[str, Any] | str | Path


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    """Read `--set` options: KEY=VALUE, where a value that is not TOML is taken as text."""
    changes = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise BacktestError(f"--set {assignment}: write KEY=VALUE, as in battery.energy_mwh=4.")
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            is_list = text.startswith("[") and text.endswith("]")  # The shell ate its quotes.
            changes[key] = [item.strip() for item in text[1:-1].split(",")] if is_list else text
    return changes


class _DataKeys(Scenario):
    """The part of a scenario that says where its data is."""

    battery: Any = None
    strategy: Any = None


def _open(values: Mapping[str, Any], folder: Path) -> Dataset:
    keys = {key: values[key] for key in ("dataset", "zone", "folder") if key in values}
    return validate(_DataKeys, {"folder": folder} | keys, "").open_dataset()


def _currency(values: Mapping[str, Any], folder: Path) -> str:
    """A scenario loads even if its data is not there yet. Running it then says what is wrong."""
    try:
        return _open(values, folder).currency
    except BacktestError:
        return EURO


def _given(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in settings.model_fields_set}


def _with_key(table: Any, path: list[str], value: Any) -> dict[str, Any]:
    if isinstance(table, Settings):
        table = _given(table)
    elif isinstance(table, str | type):
        table = {"name": table}
    elif isinstance(table, Plugin):
        table = {"name": type(table), **table._arguments()}
    if not isinstance(table, Mapping):
        raise BacktestError(f"Cannot set '{'.'.join(path)}' inside {table!r}: it is not a table.")
    key, *rest = path
    inner = table.get(key)
    return {**table, key: _with_key({} if inner is None else inner, rest, value) if rest else value}
