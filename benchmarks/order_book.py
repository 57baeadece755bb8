"""Rolling intrinsic beside BitePy on one made-up order file, and importing a million orders."""

import json
import resource
import sys
import tempfile
import time
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from harness import BACKTEST, measure, peer_python, verdict

DAY = date(2024, 3, 5)
COMPARED_ORDERS = 100_000
BITEPY = """
import json, sys, time, glob
import bitepy, pandas as pd

raw, work = sys.argv[1], sys.argv[2] + "/"
began, data = time.process_time(), bitepy.Data()
data.parse_market_data("2024-03-04", "2024-03-06", raw, work, "EPEX", verbose=False)
data.create_bins_from_csv(sorted(glob.glob(work + "*.zip")), work, verbose=False)
import_s, began = time.process_time() - began, time.process_time()
times = ("2024-03-05", "2024-03-06", "2024-03-04 15:00")  # Delivery, and the start of trading.
simulation = bitepy.Simulation(
    *(pd.Timestamp(text, tz="Europe/Berlin") for text in times),
    storage_max=10.0, withdraw_max=5.0, inject_max=5.0, loss_in=0.95, loss_out=0.95,
    lin_deg_cost=0.0, trading_fee=0.14, tec_delay=1000, solve_frequency=1.0, num_stor_states=101,
)
simulation.run(work, verbose=False)
earned = float(bitepy.Results(simulation.get_logs()).get_total_reward())
print(json.dumps([earned, time.process_time() - began, import_s]))
"""


def write_orders(folder: Path, day: date, count: int, minutes: tuple[int, ...]) -> Path:
    """EPEX's layout. Each order is priced around a wandering value, and one in ten crosses it."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(day.toordinal())
    midnight_s = int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()) - 3600
    length_s = 60 * random.choice(minutes, count)
    offset_s = random.integers(0, 86400, count) // length_s * length_s
    opens_s, closes_s = midnight_s - 9 * 3600, midnight_s + offset_s - 1800
    added_s = closes_s - 1 - (closes_s - 1 - opens_s) * random.random(count) ** 2
    # Some stand far out from start to end. Without them, BitePy's first trade comes hours late.
    is_standing = random.random(count) < 0.01
    added_s = np.where(is_standing, opens_s + random.random(count), added_s)
    hour, minute = offset_s // 3600, ((added_s - opens_s) // 60).astype(int)
    walk = random.normal(0, 0.5, (24, 33 * 60)).cumsum(axis=1)
    value = 80 - 35 * np.cos((hour - 2) * np.pi / 6) + walk[hour, minute]
    sign = random.choice([-1, 1], count)
    margin = np.where(random.random(count) < 0.1, -1.5, 0.5 + random.exponential(4, count))
    margin += 100 * is_standing
    deleted_s = np.where(is_standing, closes_s, added_s + 1 + random.exponential(300, count))

    def stamps(times_s: np.ndarray, seconds: str = "%S") -> pl.Series:
        times = pl.Series((times_s * 1000).astype(np.int64)).cast(pl.Datetime("ms"))
        return times.dt.strftime(f"%Y-%m-%dT%H:%M:{seconds}Z")

    adds = pl.DataFrame({"OrderId": day.day * 10**7 + np.arange(count)}).with_columns(
        InitialId="OrderId",
        ParentId=None,
        Side=pl.Series(np.where(sign > 0, "SELL", "BUY")),
        Product=pl.Series(np.where(length_s == 3600, "XBID_Hour_Power", "XBID_Quarter_Hour_Power")),
        DeliveryStart=stamps(midnight_s + offset_s),
        DeliveryEnd=stamps(midnight_s + offset_s + length_s),
        CreationTime=stamps(added_s, "%S%.3f"),
        DeliveryArea=pl.lit("10YDE-RWENET---I"),
        ExecutionRestriction=pl.lit("NON"),
        UserDefinedBlock=pl.lit("N"),
        LinkedBasketId=None,
        RevisionNo=1,
        ActionCode=pl.lit("A"),
        TransactionTime=stamps(added_s, "%S%.3f"),
        ValidityTime=stamps(closes_s),
        Price=(value + sign * margin).round(2),
        Currency=pl.lit("EUR"),
        Quantity=(mw := random.integers(1, 80, count) / 10),
        QuantityUnit=pl.lit("MW"),
        Volume=mw * length_s / 3600,
        VolumeUnit=pl.lit("MWH"),
    )
    deletes = adds.with_columns(
        RevisionNo=2, ActionCode=pl.lit("D"), TransactionTime=stamps(deleted_s, "%S%.3f")
    ).filter(deleted_s < closes_s)
    path = folder / f"{day:%Y/%m}/Continuous_Orders-DE-{day:%Y%m%d}.csv.zip"
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(path.stem, "w") as file,
    ):
        file.write(b"# Made-up orders\n")
        events = pl.concat([adds, deletes]).sort("TransactionTime")
        for number, part in enumerate(events.iter_slices(100_000)):
            file.write(part.write_csv(include_header=number == 0).encode())
    return path


def write_all(folder: Path) -> None:
    print(write_orders(folder / "million", DAY, 1_000_000, (15, 60)))
    print(write_orders(folder / "raw", DAY, COMPARED_ORDERS, (60,)))  # BitePy reads only hours.
    for days in (-1, 1):  # It also needs files for the days on either side.
        write_orders(folder / "raw", DAY + timedelta(days=days), 200, (60,))


def imported(file: str, dataset: Path) -> tuple[float, float]:
    """The CPU seconds and the peak MB of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = measure(BACKTEST, "import", file, "--to", dataset).peak_mb
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak_mb


def rolling_intrinsic(dataset: Path) -> tuple[float, float]:
    import backtest

    battery = {"power_mw": 5.0, "energy_mwh": 10.0, "soc_initial": 0.0, "ageing": "none"}
    strategy = {"name": "mpc", "markets": ["intraday"], "leftover_eur_per_mwh": 0.0}
    scenario = {
        "dataset": str(dataset),
        "battery": battery | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        "strategy": strategy | {"horizon_hours": 48},
    }
    backtest.run(scenario)  # So that loading compiled code is not timed.
    began = time.process_time()
    summary = backtest.run(scenario, {"strategy.react_minutes": 1}).summary
    seconds = time.process_time() - began
    if summary["unbacked_share"] > 0.05 or summary["energy"]["imbalance_mwh"] > 0.01:
        raise SystemExit(f"The run was not backed by its battery: {summary['notes']}")
    return summary["revenue_eur"]["total"], seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own: a child's peak memory starts from its parent's.
        million, compared = measure(sys.executable, __file__, folder).output.splitlines()
        import_s, _ = imported(compared, folder / "compared")
        seconds, peak_mb = imported(million, folder / "large")
        measured = f"{peak_mb:.0f} MB, {seconds:.0f} s of CPU"
        verdict("Import a day of a million orders", measured, "1 GB", peak_mb < 1000)

        python = peer_python("bitepy", "bitepy==0.6.16", "pytz", "pandas>=2,<3")
        output = measure(python, "-c", BITEPY, folder / "raw", folder / "bitepy").output
        peer_eur, peer_s, peer_import_s = json.loads(output.splitlines()[-1])
        earned_eur, seconds = rolling_intrinsic(folder / "compared")
        measured = f"{earned_eur:,.0f} EUR in {seconds:.1f} s of CPU, {import_s:.1f} s to import"
        measured += f" (BitePy: {peer_eur:,.0f} EUR in {peer_s:.1f} s, {peer_import_s:.1f} s)"
        work = f"Rolling intrinsic each minute, a day of {COMPARED_ORDERS:,} orders"
        verdict(work, measured, "95 % of BitePy's", earned_eur >= 0.95 * peer_eur)


if __name__ == "__main__":
    write_all(Path(sys.argv[1])) if sys.argv[1:] else main()
