"""`backtest sweep`, `tune`, `size`, `lifetime` and `services`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.base.errors import BacktestError
from backtest.cli.common import Changes, Out, ScenarioFile, progress_bar

Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="How many processes to use. By default, one per core."),
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the Dask scheduler at this address.")
]
Fresh = Annotated[
    bool,
    typer.Option(
        "--fresh",
        help="Run everything again. By default, an interrupted study carries on where it stopped.",
    ),
]


def sweep(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and the values to try, as 1,2,4 or FROM:TO:STEP. May be repeated.",
        ),
    ] = None,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    cluster: Cluster = None,
    fresh: Fresh = False,
) -> None:
    """Run a scenario for every combination of some settings."""
    axes = {key: _axis(values) for key, values in _assignments(vary).items()}
    options = {"workers": workers, "cluster": cluster, "resume": not fresh}
    _study("sweep", scenario, changes, out, vary=axes, **options)


def tune(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW:HIGH", help="A key and the range in which to search. May be repeated."
        ),
    ] = None,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Tune settings on earlier days, and test them on later ones."""
    ranges = {key: _items(text.replace(":", ",")) for key, text in _assignments(vary).items()}
    _study("tune", scenario, changes, out, vary=ranges, workers=workers, cluster=cluster)


def size(
    scenario: ScenarioFile,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    cluster: Cluster = None,
    fresh: Fresh = False,
) -> None:
    """Find the power and energy with the best net present value."""
    _study("size", scenario, changes, out, workers=workers, cluster=cluster, resume=not fresh)


def lifetime(
    scenario: ScenarioFile,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    cluster: Cluster = None,
    fresh: Fresh = False,
) -> None:
    """Replay a project's whole life, and make its investment case."""
    _study("lifetime", scenario, changes, out, workers=workers, cluster=cluster, resume=not fresh)


def services(
    scenario: ScenarioFile,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    cluster: Cluster = None,
    fresh: Fresh = False,
) -> None:
    """Show what the battery earns in each market or service alone."""
    _study("services", scenario, changes, out, workers=workers, cluster=cluster, resume=not fresh)


def _study(
    kind: str, scenario: Path, changes: list[str] | None, out: Path | None, **options: Any
) -> None:
    import backtest
    from backtest.scenario.scenario import parse_changes

    out = out or Path("results", f"{scenario.stem}-{kind}")
    with progress_bar(kind.capitalize()) as progress:
        study = getattr(backtest, kind)(
            scenario, parse_changes(changes), out=out, progress=progress, **options
        )
    print(f"{study}\n\nReport: {out / 'report.html'}")
    if kind == "lifetime":
        print(f"Workbook: {out / 'report.xlsx'}")


def _assignments(options: list[str] | None) -> dict[str, str]:
    pairs = [option.partition("=")[::2] for option in options or ()]
    for key, text in pairs:
        if not key.strip() or not text.strip():
            raise BacktestError(f"--vary {key}: write KEY=VALUES, as in battery.energy_mwh=1,2,4.")
    return {key.strip(): text.strip() for key, text in pairs}


def _items(text: str) -> list[Any]:
    """Values as in TOML, where one that is not TOML is taken as text."""
    from backtest.scenario.scenario import parse_changes

    inner = text[1:-1] if text.count("[") == 1 and text[0] + text[-1] == "[]" else text
    items = parse_changes([f"values=[{inner}]"])["values"]
    if all(isinstance(item, str) for item in items) and '"' not in inner and "'" not in inner:
        return [parse_changes([f"value={item}"])["value"] for item in items]
    return items


def _axis(text: str) -> Any:
    parts = _items(text.replace(":", ","))
    if ":" not in text or not all(isinstance(part, int | float) for part in parts):
        return _items(text)
    if len(parts) != 3 or "," in text:
        raise BacktestError(f"--vary: write {text} as FROM:TO:STEP, or as a list such as 1,2,4.")
    return dict(zip(("from", "to", "step"), parts, strict=True))
