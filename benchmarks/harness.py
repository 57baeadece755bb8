"""What the benchmarks share: timing whole processes, peers' environments and the verdict table."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("BACKTEST_DATA", ROOT / "../shared/data")).resolve()
BACKTEST = str(Path(sys.executable).with_name("backtest"))


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    output: str


def measure(*command: str | Path, repeats: int = 1, env: dict[str, str] | None = None) -> Measured:
    """The quickest of `repeats` runs of a whole process."""
    runs, environment = [], os.environ | (env or {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its byte code.
    for _ in range(repeats):
        began = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=environment
        ) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"Failed: {' '.join(map(str, command))}\n{output}")
        runs.append(Measured(time.perf_counter() - began, usage.ru_maxrss / 1024, output))
    return min(runs, key=lambda run: run.seconds)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of `repeats` calls in this process."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peer_python(name: str, *requirements: str, python: str = "3.11") -> Path:
    """The interpreter of a peer's own environment, which is created on first use."""
    folder = ROOT / ".peers" / name
    interpreter = folder / "bin" / "python"
    if not (folder / "ready").exists():
        pyenv = sorted(Path.home().glob(f".pyenv/versions/{python}.*/bin/python"))
        base = pyenv[-1] if pyenv else shutil.which(f"python{python}")
        if base is None:
            raise SystemExit(f"The peer {name} needs Python {python}. Install it.")
        subprocess.run([base, "-m", "venv", folder], check=True)
        subprocess.run([interpreter, "-m", "pip", "install", "-qq", *requirements], check=True)
        (folder / "ready").touch()
    return interpreter


def verdict(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'met' if met else 'MISSED'} |", flush=True)
