"""Where points run, if not in the solving thread."""

from collections.abc import Iterator
from typing import Protocol

from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.program import Program
from pyomo_fle.evaluation.parallel.jobs import Job, Reply


class Pool(Protocol):
    width: int

    def take(self, job: Job) -> bool:
        """Start the job, if a worker is free for it."""

    def collect(self, patience: float) -> Iterator[Reply]:
        """The jobs that have ended. Waits up to `patience` seconds for something to happen."""

    def close(self) -> None:
        """Drop what still runs."""


def pool_for(program: Program, options: RunOptions) -> Pool | None:
    if not program.sites:
        return None
    if options.executor is not None:
        from pyomo_fle.evaluation.parallel.executors import ExecutorPool

        return ExecutorPool(program, options.executor, options.workers)
    if (options.workers or 1) > 1 or options.evaluation_timeout is not None:
        from pyomo_fle.evaluation.parallel.processes import ProcessPool

        return ProcessPool(program, options.workers or 1)
    return None
