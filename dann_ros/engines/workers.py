"""Running jobs in this process, in local processes or on a Dask cluster, with the same results."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..errors import DannError, DannWarning, InputError, SetupError, one_line
from ..systems.steps.waiting import Waiting

T = TypeVar("T")
Job = tuple[Any, ...]
"""The arguments of one call, after the context."""

_SLOW_JOB_SECONDS = 2e-3
"""Jobs that take longer than this on average count as slow."""
_SLOW_SECONDS_BEFORE_PROCESSES = 0.2
"""The time spent on slow jobs after which local processes are worth starting."""
_POOL_ATTEMPTS = 3
_PARENT_POLL_SECONDS = 0.5
_CONNECT_TIMEOUT_SECONDS = 10
_FIRST_WORKER_TIMEOUT_SECONDS = 60

_thread_local = threading.local()


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """Calls `function(context, *job)` for each job. Jobs are pure, so a lost one is run again.

    Attributes:
        context: The first argument of every call. Other processes get a pickled copy.
        count: The number of local processes, where 1 means this process alone. With None, one
            for each core is started once the jobs have proved slow.
        scheduler: The address of a Dask scheduler to use instead of local processes, or None.
    """

    def __init__(self, context: Any, count: int | None, scheduler: str | None) -> None:
        self.context = context
        self.count = count
        self.scheduler = scheduler

        self._slow_seconds = 0.0
        self._pickled_context = b""
        self._executor: Any = None

    def map(self, function: Callable[..., T], jobs: Sequence[Job]) -> list[T]:
        """Return the results in the order of the jobs.

        Raises:
            InputError: If workers were asked for and the context cannot be pickled, or if no Dask
                worker can be reached.
            SetupError: If there is a scheduler and Dask is not installed.
            DannError: If the local processes keep dying, or the cluster fails.
        """
        if self.scheduler:
            return self._on_cluster(function, jobs)

        processes = self._process_count()
        parallel = processes > 1 and len(jobs) > 1
        if parallel and self._pickle_context(required=self.count is not None):
            return self._in_processes(function, jobs, processes)
        return self._in_this_process(function, jobs)

    def close(self) -> None:
        """Stop the local processes, or disconnect from the cluster."""
        executor = self._executor
        self._executor = None
        if executor is None:
            return

        if self.scheduler:
            executor.close()
        else:
            executor.shutdown(kill_workers=True)

    def _process_count(self) -> int:
        """Return the number of local processes that the next jobs should use."""
        if self.count:
            return self.count
        if self._slow_seconds > _SLOW_SECONDS_BEFORE_PROCESSES:
            return cores()
        return 1

    def _pickle_context(self, required: bool) -> bool:
        """Pickle the context if that has not been done, and return whether it could be.

        If it cannot be, this raises `InputError` when `required`, and otherwise keeps all later
        jobs in this process.
        """
        if self._pickled_context:
            return True

        import cloudpickle

        try:
            self._pickled_context = cloudpickle.dumps(self.context)
        except Exception as error:  # A user's object can fail to pickle in any way.
            if required:
                raise InputError(
                    f"the system cannot be sent to workers ({one_line(error)}). Set workers to 1."
                ) from error
            self.count = 1
            return False
        return True

    def _in_this_process(self, function: Callable[..., T], jobs: Sequence[Job]) -> list[T]:
        """Return the results of running the jobs here, and record the time if they were slow."""
        start = time.perf_counter()
        results = [function(self.context, *job) for job in jobs]
        elapsed = time.perf_counter() - start

        if elapsed > _SLOW_JOB_SECONDS * len(jobs):
            self._slow_seconds += elapsed
        return results

    def _in_processes(self, function: Callable[..., T], jobs: Sequence[Job], count: int) -> list[T]:
        """Return the results from a pool of `count` processes, which is replaced if one dies."""
        import loky

        awaited = f"rollouts in {count} processes"
        for _ in range(_POOL_ATTEMPTS):
            if self._executor is None:
                self._executor = loky.ProcessPoolExecutor(
                    count, initializer=_initialize_worker, initargs=(os.getpid(),)
                )

            try:
                futures = self._submit(function, jobs)
                with Waiting(lambda: awaited):
                    return [future.result() for future in futures]
            except loky.BrokenProcessPool as error:
                cause = one_line(error)
                self.close()

        raise DannError(f"rollout processes keep dying ({cause}). Set workers to 1 to see why.")

    def _on_cluster(self, function: Callable[..., T], jobs: Sequence[Job]) -> list[T]:
        """Return the results from the Dask cluster, connecting to it on first use."""
        try:
            import distributed
        except ImportError:
            raise SetupError(
                "scheduler: Dask is not installed. Install dann_ros with its extra [dask]."
            ) from None

        self._pickle_context(required=True)
        if self._executor is None:
            self._connect_to_cluster()

        try:
            futures = self._submit(function, jobs, pure=False)
            with Waiting(self._describe_cluster_wait):
                return list(self._executor.gather(futures))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise DannError(f"the Dask cluster failed: {one_line(error)}") from None

    def _connect_to_cluster(self) -> None:
        """Connect to the scheduler, and wait until it has a worker."""
        import distributed

        try:
            self._executor = distributed.Client(
                self.scheduler, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False
            )
            with Waiting(self._describe_cluster_wait):
                self._executor.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_SECONDS)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(
                f"scheduler: no Dask workers at {self.scheduler}: {one_line(error)}"
            ) from None

    def _submit(self, function: Callable[..., T], jobs: Sequence[Job], **options: Any) -> list[Any]:
        """Hand the jobs to the process pool or the cluster, and return their futures."""
        return [
            self._executor.submit(_run_job, function, self._pickled_context, job, **options)
            for job in jobs
        ]

    def _describe_cluster_wait(self) -> str:
        """Return what is awaited from the cluster, as a phrase to follow "waiting for"."""
        try:
            workers = len(self._executor.nthreads())
        except Exception:  # A client that has lost its scheduler fails in many ways.
            return f"the Dask scheduler at {self.scheduler}, which does not answer"

        if not workers:
            return f"a worker to join the Dask cluster at {self.scheduler}, which has none"
        return f"rollouts on {workers} Dask workers at {self.scheduler}"


def _run_job(function: Callable[..., T], pickled_context: bytes, job: Job) -> T:
    """Run one job in a worker, and return its result.

    Each worker thread unpickles its own context once, so a simulator with state is never shared.
    """
    if getattr(_thread_local, "pickled_context", None) != pickled_context:
        _thread_local.context = pickle.loads(pickled_context)
        _thread_local.pickled_context = pickled_context
    return function(_thread_local.context, *job)


def _initialize_worker(parent_id: int) -> None:
    """Make a new worker process leave Ctrl-C and warnings to its parent, and end with it."""
    warnings.simplefilter("ignore", DannWarning)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()


def _exit_with_parent(parent_id: int) -> None:
    """Wait until the parent process has gone, and then end this one."""
    while os.getppid() == parent_id:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)
