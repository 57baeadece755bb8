"""`backtest init`."""

import shlex
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from backtest.base.errors import BacktestError, suggest


class Template(NamedTuple):
    about: str
    first_command: str = "run"


TEMPLATES = {
    "merchant": Template("A stand-alone battery that trades in the day-ahead auction."),
    "stack": Template("A battery that sells reserves, and trades energy with what they leave."),
    "co-located": Template("A battery that shares the grid connection of a solar farm."),
    "home": Template("A home with solar panels and a battery, on a retail tariff."),
    "investment": Template("A project's whole life, with its costs, loan and tax.", "lifetime"),
    "strategy": Template("A trading strategy of your own, in Python."),
    "forecaster": Template("A price forecaster of your own, beside the built-in ones.", "forecast"),
}
_LISTED = "\n".join(f"  {name:<12}{template.about}" for name, template in TEMPLATES.items())
EPILOG = f"\b\nTemplates:\n{_LISTED}"  # The first line tells click to keep the line breaks.


def init(
    template: Annotated[
        str | None, typer.Argument(metavar="TEMPLATE", help="One of the templates below.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="FOLDER", help="Where to write. By default, the template's name."),
    ] = None,
) -> None:
    """Start a project from a commented template that runs as it is."""
    if template is None:
        print(f"Choose a template, as in `backtest init merchant my-project`.\n\n{_LISTED}")
        return
    if (name := template.lower()) not in TEMPLATES:
        raise BacktestError(f"There is no template '{template}'. {suggest(name, TEMPLATES)}")
    folder = (folder or Path(name)).expanduser()
    written = _copy(Path(__file__).with_name("templates") / name, folder)
    steps = [] if folder.resolve() == Path.cwd() else [f"cd {_quoted(folder)}"]
    steps.append(f"backtest {TEMPLATES[name].first_command} scenario.toml")
    print(f"Wrote {' and '.join(map(str, written))}. To try it on the synthetic demo data:\n")
    print("\n".join(f"  {step}" for step in steps))


def _copy(template: Path, folder: Path) -> list[Path]:
    names = sorted((file.name for file in template.iterdir() if file.is_file()), reverse=True)
    try:
        if taken := [folder / name for name in names if (folder / name).exists()]:
            raise BacktestError(
                f"{taken[0]} already exists, so nothing was written. Choose another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            (folder / name).write_bytes((template / name).read_bytes())
    except OSError as error:
        raise BacktestError(
            f"Cannot write into {folder}: {error.strerror or error}. Choose another folder."
        ) from None
    return [folder / name for name in names]


def _quoted(folder: Path) -> str:
    """In double quotes, which every shell reads, if it needs any."""
    return str(folder) if shlex.quote(folder.as_posix()) == folder.as_posix() else f'"{folder}"'
