"""Many jobs on one scenario: in this process, in processes of their own, or on a Dask cluster."""

import io
import pickle
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

import cloudpickle
import loky

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset
from backtest.studies.workers.provenance import loaded_code
from backtest.studies.workers.variations import Changes, Row, Variations

Job = Callable[[Variations, Changes], Row]

_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"),
)
_CLUSTER_WAIT_S = 20
_DIED = "The worker process died during this run. It may have run out of memory."

_benches: dict[str, Variations] = {}
"""In a worker: the variations of the study that it last served."""
_parcel = b""
"""In a local worker: the scenario, which it is given once."""


@dataclass(frozen=True)
class Outcome:
    row: Row | None = None
    error: str | None = None
    code: dict[str, str] | None = None
    """The source files that made the row, if they were asked for and are known."""


class Workers:
    """Use it in a `with` block. Processes start with the first job."""

    def __init__(
        self, variations: Variations, count: int | None = None, cluster: str | None = None
    ) -> None:
        if count is not None and cluster is not None:
            raise BacktestError("A cluster brings its own workers. Give either workers or cluster.")
        if count is not None and count < 1:
            raise BacktestError(f"workers = {count} must be at least 1.")
        self.variations = variations
        self._count, self._cluster = count or loky.cpu_count(), cluster
        self._study = uuid4().hex
        self._pool: Any = None
        self._pool_size = 0
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def map(
        self, job: Job, tasks: Sequence[Changes], *, trace: bool = False
    ) -> Iterator[tuple[int, Outcome]]:
        """Each task's index and outcome, as it finishes. `trace` fills `Outcome.code`."""
        if self._cluster is not None and tasks:
            return self._on_cluster(job, tasks, trace)
        if self._count == 1 or not tasks:
            return enumerate(_attempt(job, self.variations, task, trace) for task in tasks)
        return self._in_processes(job, tasks, trace)

    def _stop(self) -> None:
        self._pool = None
        self._exits.close()

    def _in_processes(
        self, job: Job, tasks: Sequence[Changes], trace: bool
    ) -> Iterator[tuple[int, Outcome]]:
        """A dead process takes the pool with it, so its suspects are then run one at a time."""
        count = min(self._count, len(tasks))
        if count > self._pool_size:
            self._stop()
        waiting, suspects = deque(range(len(tasks))), deque[int]()
        running: dict[Future[Outcome], int] = {}
        while waiting or suspects or running:
            queue, room = (suspects, 1) if suspects else (waiting, 3 * count)
            try:
                while queue and len(running) < room:
                    work = job, self._study, _pack(tasks[queue[0]]), trace
                    future = self._processes(count).submit(_serve, *work)
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
            except BrokenExecutor:
                self._stop()
                if len(running) == 1:
                    yield running.popitem()[1], Outcome(error=_DIED)
                suspects.extend(running.values())
                running.clear()
                count = min(count, len(waiting) + len(suspects))

    def _processes(self, count: int) -> Any:
        if self._pool is None:
            self._pool_size = count
            threads = str(max(loky.cpu_count() // count, 1))
            self._pool = loky.ProcessPoolExecutor(
                count,
                initializer=_receive,
                initargs=(_pack(self.variations.scenario),),
                env=dict.fromkeys(_THREAD_LIMITS, threads),
            )
            self._exits.callback(self._pool.shutdown, kill_workers=True)
        return self._pool

    def _on_cluster(
        self, job: Job, tasks: Sequence[Changes], trace: bool
    ) -> Iterator[tuple[int, Outcome]]:
        client, parcel = self._connection()
        from distributed import KilledWorker, as_completed

        packed = [_pack(task) for task in tasks]
        futures = client.map(
            lambda task, parcel, study: _serve(job, study, task, trace, parcel),
            packed,
            parcel=parcel,
            study=self._study,
            key="backtest",
            pure=False,
        )
        index_of = {future.key: index for index, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(error=_DIED)
            except Exception as error:
                raise self._cluster_error(error) from error
            yield index_of[future.key], outcome

    def _connection(self) -> tuple[Any, Any]:
        if self._pool is None:
            try:
                from distributed import Client
            except ImportError:
                raise BacktestError(
                    "A cluster needs Dask. Run: pip install 'battery-backtest[cluster]'"
                ) from None
            try:
                client = Client(self._cluster, timeout=_CLUSTER_WAIT_S, set_as_default=False)
                self._exits.callback(client.close)
                client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
            except (OSError, ValueError) as error:
                raise self._cluster_error(error) from None
            # A task and not scattered data, so that the scheduler can remake it if a worker dies.
            self._pool = client, client.submit(bytes, _pack(self.variations.scenario), pure=False)
        return self._pool

    def _cluster_error(self, error: Exception) -> BacktestError:
        return BacktestError(
            f"The Dask cluster at {self._cluster} failed: {error}. Check the address, and that it "
            "has workers with this package installed."
        )


def require_some(outcomes: Sequence[Outcome], what: str = "run") -> None:
    if not any(outcome.row for outcome in outcomes):
        raise BacktestError(f"Every {what} failed. The first said: {outcomes[0].error}")


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is Dataset:  # Without what it has read.
            return Dataset, (value.store,)
        return super().reducer_override(value)


def _pack(value: object) -> bytes:
    file = io.BytesIO()
    try:
        _Packer(file).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise BacktestError(
            f"The scenario cannot be sent to other processes: {error}. Use workers=1, or name the "
            'plug-in as "file.py:Class".'
        ) from None
    return file.getvalue()


def _receive(parcel: bytes) -> None:
    global _parcel
    _parcel = parcel


def _serve(job: Job, study: str, task: bytes, trace: bool, parcel: bytes = b"") -> Outcome:
    try:
        if (variations := _benches.get(study)) is None:
            variations = Variations(pickle.loads(parcel or _parcel))
            _benches.clear()
            _benches[study] = variations
        changes = pickle.loads(task)
    except Exception as error:
        return Outcome(error=f'A worker cannot load {error!r}. Name plug-ins as "file.py:Class".')
    return _attempt(job, variations, changes, trace)


def _attempt(job: Job, variations: Variations, changes: Changes, trace: bool) -> Outcome:
    try:
        row = job(variations, changes)
    except BacktestError as error:
        return Outcome(error=f"{error}{_place(error.__cause__)}")
    except (Exception, SystemExit) as error:
        return Outcome(error=f"{error!r}{_place(error)}")
    return Outcome(row, code=loaded_code() if trace else None)


def _place(error: BaseException | None) -> str:
    """A row has no room for a traceback, so only its last line."""
    frames = traceback.extract_tb(error.__traceback__)[-1:] if error else []
    return "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
