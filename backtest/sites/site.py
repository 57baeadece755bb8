"""The scenario's [site] table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from backtest.base.errors import BacktestError
from backtest.base.settings import NonNegative, Positive, ScenarioPath, Settings
from backtest.sites.file_keys import FileKeys
from backtest.sites.support import Support
from backtest.sites.tariff import Tariff
from backtest.sites.windows import LimitWindow
from backtest.sources.tables.clock import parse_timezone

Mode = Literal["wholesale", "retail", "incremental", "exclusive", "stacked", "balance_group"]
Phase = Annotated[int, Field(ge=1, le=3)]
Spread = Annotated[float, Field(ge=0, le=1)]
_LIMITS = ("import_limit_mw", "export_limit_mw")


class Profile(FileKeys):
    """A load or a generator. Give one of `series`, `file` and `shape`, and at most one size."""

    series: str | None = None
    """A series of the dataset, in MW, replayed at its own dates."""
    file: ScenarioPath | None = None
    """Any file that `backtest import` reads, moved onto the replayed days."""
    shape: Literal["household", "factory"] | None = None
    """A synthetic load. Unscaled, a household takes 3.5 MWh a year and a factory 4,000."""
    column: str | tuple[str, ...] | None = None
    """The column, or several to deal out among a fleet; by default those named load* or pv*.
    In a file, "A + B" adds columns up. One whose header states no unit needs `unit` or a size."""
    timezone: str | None = None
    """The clock of a file's times, and by which its load lived; by default that of the zone."""
    scale: NonNegative | None = None
    """Multiplies the values. For a profile per unit of rated power, this is the rating in MW."""
    annual_mwh: NonNegative | None = None
    """Scales a file or shape to this energy a year."""
    peak_mw: NonNegative | None = None
    """Scales a file to this highest value."""
    limit_mw: Positive | None = None
    """Clips the scaled values, as an inverter does."""
    minute_variation: Spread = 0.0
    """Adds seeded, synthetic swings from minute to minute: lognormal factors of this sigma, with
    a mean of 1 in each quarter-hour. The source must not be finer than quarter-hours."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(source is not None for source in (self.series, self.file, self.shape)) != 1:
            raise ValueError("give exactly one of series, file and shape.")
        if sum(size is not None for size in (self.scale, self.annual_mwh, self.peak_mw)) > 1:
            raise ValueError("give at most one of scale, annual_mwh and peak_mw.")
        if self.series and (self.annual_mwh, self.peak_mw) != (None, None):
            raise ValueError(
                "size a series with scale. Its yearly energy and its peak lie in the future, so "
                "using them would be look-ahead."
            )
        if self.shape and (self.peak_mw is not None or self.column):
            raise ValueError("a shape has no peak_mw or column. Size it with annual_mwh.")
        if self.file is None and (keys := self.given_file_keys()):
            raise ValueError(f"{next(iter(keys))} says how to read a file. Remove it.")
        try:
            if self.timezone:
                parse_timezone(self.timezone)
        except BacktestError as error:
            raise ValueError(str(error)) from None
        return self


class Group(Settings):
    """Like sites, each behind its own meter. Every size and limit is that of one of them."""

    count: int = Field(1, ge=1, le=1_000_000)
    """How many there are."""
    load: tuple[Profile, ...] = ()
    """The load: one profile, or a list of three, one for each phase."""
    pv: Profile | None = None
    """The PV output before curtailment."""
    wind: Profile | None = None
    """The wind output before curtailment."""
    coupling: Literal["ac", "dc"] = "ac"
    """With `dc` the battery sits behind the PV's inverter of `pv.limit_mw`. It can store what the
    inverter would clip, and shares the inverter's power."""
    import_limit_mw: NonNegative | tuple[LimitWindow, ...] | str | None = None
    """The battery does not charge beyond this. Load is never shed. It is a number, a list of time
    windows, or the name of a series with a column `mw`, known from its `available_at`."""
    export_limit_mw: NonNegative | tuple[LimitWindow, ...] | str | None = None
    """The battery does not discharge beyond this, and generation above it is curtailed. It takes
    the same forms."""
    charge_only_from_pv: bool = False
    """Charging is limited to the site's own generation, wind included."""
    has_battery: bool = True
    """False leaves the battery out."""
    power_mw: Positive | None = None
    """Replaces the power of [battery]."""
    energy_mwh: Positive | None = None
    """Replaces the energy of [battery]."""
    variation: Spread = 0.0
    """Each site's load and PV are scaled by lognormal factors of mean 1 and this sigma."""
    battery_variation: Spread = 0.0
    """The same for the size of each battery."""
    fuse_a: Positive | None = None
    """The main fuse of each phase, at 230 V. It limits the battery only."""
    pv_phase: Phase | None = None
    """The phase that the PV feeds; by default all three."""
    battery_phase: Phase | None = None
    """The phase of the battery; by default all three."""

    @field_validator("load", mode="before")
    @classmethod
    def _one_or_three(cls, load: Any) -> Any:
        if isinstance(load, Mapping | Profile):
            return (load,)
        if not isinstance(load, list | tuple) or len(load) not in (0, 1, 3):
            raise ValueError(
                'give a table such as { shape = "household" }, or a list of three for the phases.'
            )
        return load

    @field_validator(*_LIMITS, mode="wrap")
    @classmethod
    def _one_form(cls, limit: Any, validate: Any) -> Any:
        """Checked as the form that was meant, so that an error does not list the other forms."""
        if isinstance(limit, bool | Mapping) or limit in ([], (), ""):
            raise ValueError(
                "give a number, the name of a series, or a list of windows such as "
                "[{ hours = [17, 20], mw = 0 }]."
            )
        if isinstance(limit, list | tuple):
            return TypeAdapter(tuple[LimitWindow, ...]).validate_python(limit)
        if limit is None or isinstance(limit, str):
            return limit
        return TypeAdapter(Annotated[NonNegative, Field(allow_inf_nan=False)]).validate_python(
            limit
        )

    @field_validator("pv", "wind")
    @classmethod
    def _no_synthetic_pv(cls, pv: Profile | None) -> Profile | None:
        if pv and pv.shape:
            raise ValueError('the shapes are loads. For synthetic PV, use the demo\'s series "pv".')
        return pv


class Site(Group):
    """The connection, and any load, PV and wind behind the battery's meter.

    With `count` or `groups`, a fleet.
    """

    groups: tuple[Group, ...] = ()
    """The kinds of site in a fleet. Each takes the keys that it leaves out from [site]."""
    tariff: Tariff = Field(default_factory=Tariff)
    """The retail tariff, the same for all sites."""
    settlement: Mode | None = None
    """Which energy is billed at retail and which is settled on the markets. By default `wholesale`
    without retail prices; with them `retail`, or `incremental` if the strategy trades energy."""
    support: Support | None = None
    """A market premium or a contract for difference, for generation that is sold on the markets."""
    curtail: bool | None = None
    """Whether generation may be curtailed where it would lose money, with or without the battery.
    By default it may if the whole meter is on the markets, and may not at retail prices."""
    balance_group_scale: NonNegative = 1.0
    """Multiplies the series `group_imbalance`, for `settlement = "balance_group"`."""
    log_by_unit: bool = False
    """Keep each site's flows in the table `unit_dispatch`. It takes 12 MB per site and year."""

    @model_validator(mode="after")
    def _check_settlement(self) -> Self:
        priced = self.tariff.prices_energy
        if self.settlement == "wholesale" and priced:
            raise ValueError(
                'settlement = "wholesale" leaves no energy for the tariff\'s prices. Remove them; '
                "grid_fee_eur_per_mwh and the demand charge may stay."
            )
        if self.settlement not in (None, "wholesale", "balance_group") and not priced:
            raise ValueError(
                f'settlement = "{self.settlement}" needs retail prices. Set '
                "site.tariff.import_eur_per_mwh."
            )
        return self

    @model_validator(mode="after")
    def _check_generation(self) -> Self:
        groups = self.resolved_groups
        if any(g.coupling == "dc" and not (g.pv and g.pv.limit_mw) for g in groups):
            raise ValueError('coupling = "dc" needs the shared inverter. Set pv.limit_mw.')
        for name in ("support", "curtail"):
            if getattr(self, name) and not any(group.pv or group.wind for group in groups):
                raise ValueError(f"{name} needs generation. Add pv or wind, or remove it.")
        if self.support and (self.tariff.prices_energy or self.settlement == "balance_group"):
            raise ValueError(
                "support is for generation that is sold on the markets. At retail prices, give "
                "the feed-in price as tariff.export_eur_per_mwh."
            )
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for name in _LIMITS:
            limits = [getattr(group, name) for group in (self, *self.resolved_groups)]
            if len(set(limits)) > 1 and any(isinstance(limit, str | tuple) for limit in limits):
                raise ValueError(
                    f"an {name} that changes with time holds for all groups alike. Give it in "
                    "[site] only."
                )
        return self

    def may_curtail(self, settlement: Mode) -> bool:
        return settlement == "wholesale" if self.curtail is None else self.curtail

    @property
    def resolved_groups(self) -> tuple[Group, ...]:
        if not self.groups:
            return (self,)
        shared = {name: getattr(self, name) for name in Group.model_fields}
        return tuple(
            group.model_copy(update={k: shared[k] for k in shared.keys() - group.model_fields_set})
            for group in self.groups
        )

    def without_batteries(self) -> Self:
        bare = {"has_battery": False}
        groups = tuple(group.model_copy(update=bare) for group in self.groups)
        return self.model_copy(update=bare | {"groups": groups, "log_by_unit": False})
