"""Each finished row of a study on disk, so that an interrupted or widened study carries on."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from backtest.base.currency import EURO, with_keys_renamed, worded
from backtest.base.errors import BacktestError
from backtest.engine.playing import Progress
from backtest.results.folder import require_replaceable
from backtest.studies.study import Study
from backtest.studies.workers.pool import Job, Outcome, Workers
from backtest.studies.workers.provenance import Inputs, is_current
from backtest.studies.workers.variations import Changes, Row

_FILE = "rows.jsonl"
_NO_PART_OF_A_ROW = {"sweep", "size", "services", "folder", "file"}


class Journal:
    """It grows beside the result's folder, and moves into it when the study is whole."""

    def __init__(self, out: str | Path | None, kind: str, resume: bool = True) -> None:
        self._out = None if out is None else Path(out).resolve()
        self._kind, self._resume = kind, resume
        self._written: set[str] = set()
        self._lines: list[str] = []
        self._currency = EURO
        self.reused = 0
        if self._out is not None:
            require_replaceable(self._out, kind)

    def outcomes(
        self, workers: Workers, job: Job, tasks: Sequence[Changes], progress: Progress | None
    ) -> list[Outcome]:
        """Run the tasks that have no valid row yet. Failed ones are tried again."""
        keys, self._currency = self._keys(workers, job, tasks), workers.variations.scenario.currency
        kept = self._read() if self._resume else {}
        done = {index: kept[key] for index, key in enumerate(keys) if key in kept}
        self.reused = len(done)
        self._lines = [self._line(keys[index], outcome) for index, outcome in done.items()]
        self._written.clear()  # The code of those rows may be listed only in the folder's copy.
        todo = [index for index in range(len(tasks)) if index not in done]
        for number, outcome in workers.map(job, [tasks[i] for i in todo], trace=bool(keys)):
            done[todo[number]] = Outcome(outcome.row, outcome.error)
            if outcome.code is not None:
                self._append(self._line(keys[todo[number]], outcome))
            if progress is not None:
                progress(len(done) / len(tasks))
        return [done[index] for index in range(len(tasks))]

    def finish(self, study: Study) -> Study:
        if self._out is not None:
            study.save(self._out, self._copy_into)
            self._partial.unlink(missing_ok=True)
        return study

    def _copy_into(self, folder: Path) -> None:
        if self._lines:
            (folder / _FILE).write_text("".join(self._lines))

    @property
    def _partial(self) -> Path:
        assert self._out is not None
        return self._out.with_name(f".{self._out.name}.{_FILE}")

    def _keys(self, workers: Workers, job: Job, tasks: Sequence[Changes]) -> list[str]:
        if self._out is None:
            return []
        scenario = workers.variations.scenario
        names = sorted(scenario.model_fields_set - _NO_PART_OF_A_ROW)
        inputs = Inputs(scenario.folder)
        shared = inputs.key(self._kind, job, {name: getattr(scenario, name) for name in names})
        return [shared[:32] + inputs.key(task)[:32] for task in tasks]

    def _line(self, key: str, outcome: Outcome) -> str:
        """The long list of source files is written only with the first row that has it."""
        version = hashlib.sha256(json.dumps(outcome.code).encode()).hexdigest()[:32]
        reword = partial(worded, currency=self._currency)
        row = with_keys_renamed(outcome.row, EURO, self._currency, reword)
        entry: Row = {"key": key, "version": version, "row": row}
        if version not in self._written:
            entry["code"] = outcome.code
            self._written.add(version)
        return "\n" + json.dumps(entry)  # The break comes first, in case the last line was torn.

    def _append(self, line: str) -> None:
        self._lines.append(line)
        try:
            self._partial.parent.mkdir(parents=True, exist_ok=True)
            with self._partial.open("a") as file:
                file.write(line)
        except OSError as error:
            raise BacktestError(
                f"Cannot write beside {self._out}: {error}. Choose another --out."
            ) from None

    def _read(self) -> dict[str, Outcome]:
        if self._out is None:
            return {}
        entries = [*_entries(self._out / _FILE), *_entries(self._partial)]
        listed = {entry["version"]: entry["code"] for entry in entries if "code" in entry}
        current = {version: code for version, code in listed.items() if is_current(code)}
        return {
            entry["key"]: Outcome(
                with_keys_renamed(entry["row"], self._currency, EURO),
                code=current[entry["version"]],
            )
            for entry in entries
            if entry["version"] in current
        }


def _entries(path: Path) -> list[dict[str, Any]]:
    entries = []
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            entry = json.loads(line)
        except ValueError:
            continue
        if isinstance(entry, dict) and {"key", "version", "row"} <= entry.keys():
            entries.append(entry)
    return entries
