"""Every set of markets under `mpc`, against the best of its subsets.

python reports/stack/subsets.py [DATASETS]
python reports/stack/subsets.py --stored

--stored prints the table from totals.toml, and runs nothing.
"""

import sys
import tomllib
from itertools import combinations
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from named_runs import totals_of_runs  # noqa: E402

ENERGY = ("day_ahead", "intraday", "imbalance")
CASES = {
    "de-lu": ("2024-01-01", "2025-01-01", ("fcr", "afrr", "day_ahead", "intraday")),
    "nl": ("2024-01-01", "2025-01-01", ("day_ahead", "imbalance")),
    "de-lu-auctions": ("2025-01-01", "2026-01-01", ("day_ahead", "intraday")),
    "nl-auctions": ("2025-01-01", "2026-01-01", ENERGY),
    "be-auctions": ("2025-01-01", "2025-10-01", ENERGY),  # Its imbalance prices end there.
}
"""By dataset: the dates, and the markets that it has prices for and that its zone allows."""


def sets_of(markets: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [chosen for size in range(len(markets)) for chosen in combinations(markets, size + 1)]


def name_of(dataset: str, markets: tuple[str, ...]) -> str:
    return f"{dataset}:{'+'.join(markets)}"


def totals_of_dataset(datasets: Path, dataset: str) -> dict[str, float]:
    start, end, markets = CASES[dataset]
    runs = {
        name_of(dataset, chosen): {
            "dataset": str(datasets / dataset),
            "start": start,
            "end": end,
            "strategy.markets": list(chosen),
        }
        | ({"reserves.step_s": 10} if "fcr" in chosen else {})
        for chosen in sets_of(markets)
    }
    found = totals_of_runs(HERE / "de-lu-2024.toml", runs)
    kept = ("_total_eur", "_failed_hours", "_refused_orders")
    return {key: value for key, value in found.items() if key.endswith(kept)}


def totals(datasets: Path) -> dict[str, float]:
    return {k: v for dataset in CASES for k, v in totals_of_dataset(datasets, dataset).items()}


def as_table(found: dict[str, float]) -> str:
    rows = [["Dataset", "Markets", "EUR", "Of its best subset"], ["---", "---", "--:", "--:"]]
    for dataset, (*_, markets) in CASES.items():
        eur = {each: found[f"{name_of(dataset, each)}_total_eur"] for each in sets_of(markets)}
        for chosen, own_eur in eur.items():
            best_eur = max((eur[subset] for subset in sets_of(chosen)[:-1]), default=None)
            share = f"{100 * own_eur / best_eur:.1f} %" if best_eur else ""
            rows.append([f"`{dataset}`", ", ".join(chosen), f"{own_eur:,.0f}", share])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    if "--stored" in sys.argv:
        result = tomllib.loads((HERE / "totals.toml").read_text("utf-8"))["subsets"]["totals"]
    else:
        result = totals(Path(*sys.argv[1:] or [HERE / "../../datasets"]).resolve())
    print(as_table(result))
