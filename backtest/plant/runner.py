"""Calling the kernel: which one, on which threads, and with which chunk of the signals."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from backtest.compiled import entry_point, most_threads
from backtest.plant import kernel, log_rows, records
from backtest.plant.job import Chunk, Hook, Job
from backtest.plant.log import Log
from backtest.plant.reserves.baseline import SCRATCH_RECORDS

_UNIT_STEPS_PER_THREAD = 2000  # In a slot. Less is not worth waking a thread for.


def kernel_for(job: Job) -> Callable[[Job, int, int], bool]:
    if job.reserves is not None:
        return kernel.run_with_reserves
    return kernel.run_steps if job.fleet.units.dtype == records.UNIT else kernel.run_side_by_side


class Runner:
    """Shares the units of a job out among threads, each with a log of its own."""

    def __init__(self, whole: Job, log: Log, log_by_unit: Log | None) -> None:
        model, count = whole.models[0], whole.end_unit
        work = count * int(model["steps_per_slot"]) // _UNIT_STEPS_PER_THREAD
        blocks, width = len(whole.fleet.units), whole.fleet.units.itemsize // records.UNIT.itemsize
        threads = max(min(work, blocks, most_threads()), 1)
        self._log, self._parts, self._step_s = log, log_by_unit, int(model["step_s"])
        if log_by_unit is None and threads > 1:
            self._parts = Log.blank(threads, len(log))
        logs = whole.logs if self._parts is None else self._parts.values
        self.jobs: list[Job] = []
        for thread in range(threads):
            first, end = (min(blocks * n // threads * width, count) for n in (thread, thread + 1))
            scratch = np.zeros(SCRATCH_RECORDS, records.INPUTS)
            scratch["step_h"] = model["step_h"]
            job = whole._replace(
                first_unit=first,
                end_unit=end,
                scratch=scratch,
                logs=logs[thread : thread + 1] if log_by_unit is None else logs[first:end],
                reserves=whole.reserves and whole.reserves.for_thread(),
            )
            self.jobs.append(job)
        self._run = entry_point(kernel_for(whole), whole, 0, 0)

    def set_chunk(self, chunk: Chunk) -> None:
        self.jobs = [job._replace(chunk=chunk) for job in self.jobs]
        for job in self.jobs:
            job.scratch["frequency_hz"] = job.scratch["watched"] = math.nan

    def set_hook(self, hook: Hook) -> None:
        self.jobs = [job._replace(hook=hook) for job in self.jobs]

    def run(self, first: int, end: int) -> Job | None:
        """Run the steps from `first` to `end`; the job in which the controller failed, if any."""
        jobs = self.jobs
        if self._parts is None:
            return None if self._run(jobs[0], first, end) else jobs[0]
        others = [_threads(os.getpid()).submit(self._run, job, first, end) for job in jobs[1:]]
        try:
            outcomes = [self._run(jobs[0], first, end)]
        finally:
            rest = [other.result() for other in others]
        for job, succeeded in zip(jobs, outcomes + rest, strict=True):
            if not succeeded:
                return job
        span_s = first * self._step_s, end * self._step_s
        log_rows.sum_logs(self._parts.values, self._log.values, *span_s)
        return None


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """A pool per process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="plant")
