"""What the keys of [battery], [trading], [reserves] and [site] need."""

from collections.abc import Collection, Iterator

from backtest.base.needs import Idle, Need, unmet
from backtest.engine.assembly import Assembly
from backtest.plant.battery import model_needs
from backtest.sites.site import Group, Profile, Site

_BY_LIFE = ("linear", "depth_table")


def idle_in_tables(run: Assembly, given: Collection[str]) -> Idle:
    yield from unmet("battery", _battery(run), given)
    yield from unmet("battery.converter", _converter(run), given)
    yield from unmet("battery.ageing_options", _ageing(run), given)
    yield from unmet("trading", _trading(run), given)
    yield from unmet("reserves", _reserves(run), given)
    if site := run.scenario.site:
        yield from unmet("site", _site(run, site), given)
        for index, group in enumerate(site.resolved_groups if site.groups else ()):
            yield from unmet(f"site.groups.{index}", _groups([group]), given)


def _battery(run: Assembly) -> Iterator[Need]:
    battery = run.scenario.battery
    is_cell, law = battery.model == "cell", battery.ageing
    yield from model_needs(battery)
    yield Need(
        "temperature_c",
        is_cell or law in ("lfp_prismatic", "nmc", "lfp"),
        'battery.model = "cell", or battery.ageing = "lfp_prismatic", "nmc" or "lfp"',
    )
    if outages := battery.outages:
        keys = "outages.mean_hours outages.planned_share outages.notice_days"
        yield Need(keys, outages.availability != 1, "battery.outages.availability below 1")
        yield Need("outages.notice_days", outages.planned_share, "battery.outages.planned_share")


def _converter(run: Assembly) -> Iterator[Need]:
    battery = run.scenario.battery
    for curve, keys in (
        ("quadratic", "fixed_loss square_loss"),
        ("sandia", "peak_efficiency start_loading curvature"),
    ):
        yield Need(keys, battery.curve == curve, f'battery.converter.curve = "{curve}"')
    yield Need("standby_minutes", battery.converter.standby_mw, "battery.converter.standby_mw")
    lowest = min(battery.charge_efficiency, battery.discharge_efficiency)
    yield Need(
        "min_efficiency",
        battery.curve != "flat" or battery.converter.min_efficiency >= lowest,
        'a battery.converter.curve other than "flat"',
    )


def _ageing(run: Assembly) -> Iterator[Need]:
    scenario, law = run.scenario, run.scenario.battery.ageing
    yield Need("throughput", law == "nmc", 'battery.ageing = "nmc"')
    yield Need("cycle_life", law == "linear", 'battery.ageing = "linear"')
    yield Need("depths cycles", law == "depth_table", 'battery.ageing = "depth_table"')
    by_life = 'battery.ageing = "linear" or "depth_table"'
    yield Need("calendar_life_years", law in _BY_LIFE, by_life)
    # The price of wear, the end of a project and the tuning of FCR take it under any law.
    prices_wear = scenario.economics.model_fields_set and not scenario.economics.end_of_life
    yield Need(
        "end_of_life",
        law in _BY_LIFE or prices_wear or hasattr(run.strategy, "sampler"),
        f"{by_life}, or a table [economics] with no end_of_life of its own",
    )


def _trading(run: Assembly) -> Iterator[Need]:
    markets = run.markets
    if markets.plug_ins:  # They may read any of these keys.
        return
    yield Need(
        "slippage_eur_per_mwh intraday_cap_mw order_book",
        markets.continuous,
        'continuous trading: "intraday" or a reserve in strategy.markets, and its prices',
    )
    yield Need("fees pooled", markets.desks, "a market that takes orders in strategy.markets")
    is_retail = run.site is not None and run.site.view.settlement == "retail"
    yield Need(
        "deliberate_imbalance price_impact adverse_spread_* imbalance_incentive_*",
        markets.names or not is_retail,
        "energy that is settled on the markets, and this site is billed at retail",
    )


def _reserves(run: Assembly) -> Iterator[Need]:
    pool = run.markets.reserves
    yield Need("activation", pool and pool.activations, '"afrr" or "mfrr" in strategy.markets')
    yield Need(
        "*_frequency *_frequency_s",
        pool and pool.columns,
        'a reserve that follows the frequency, such as "fcr", in strategy.markets',
    )
    yield Need("step_s tolerance penalty_*", pool, "a reserve in strategy.markets")


def _site(run: Assembly, site: Site) -> Iterator[Need]:
    yield Need(
        "balance_group_scale",
        site.settlement == "balance_group",
        'site.settlement = "balance_group"',
    )
    tariff, groups = site.tariff, site.resolved_groups
    yield Need("tariff.demand_period", tariff.demand_eur_per_mw, "site.tariff.demand_eur_per_mw")
    yield Need("curtail", any(g.pv or g.wind for g in groups), "site.pv or site.wind")
    for key in Group.model_fields:
        is_taken = not site.groups or any(key not in g.model_fields_set for g in site.groups)
        yield Need(f"{key} {key}.*", is_taken, "one of site.groups that leaves this key out")
    yield from _groups(groups)


def _groups(groups: Collection[Group]) -> Iterator[Need]:
    """A key of [site] acts if it does so for any of the groups."""
    yield Need("variation", any(g.load or g.pv or g.wind for g in groups), "load, pv or wind")
    yield Need("pv_phase", any(group.pv for group in groups), "pv")
    yield Need(
        "pv_phase battery_phase",
        any(group.fuse_a for group in groups),
        "fuse_a, or the command `backtest network`",
    )
    yield Need(
        "power_mw energy_mwh battery_variation battery_phase fuse_a charge_only_from_pv",
        any(group.has_battery for group in groups),
        "has_battery = true",
    )
    profiles: dict[str, list[Profile | None]] = {
        "load.*": [load for group in groups for load in group.load],
        "pv": [group.pv for group in groups],
        "wind": [group.wind for group in groups],
    }
    for name, each in profiles.items():
        yield Need(f"{name}.timezone", any(p and p.file for p in each), "a profile from a file")
