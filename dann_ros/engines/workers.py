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
from ..systems.waiting import Waiting

T = TypeVar("T")
PATIENCE = 0.2
"""Seconds of slow jobs after which local processes are worth their start-up."""

_local = threading.local()


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(function: Callable[..., T], packed: bytes, arguments: tuple[Any, ...]) -> T:
    """Each worker thread unpacks its own copy once, so a simulator with state is never shared."""
    if getattr(_local, "packed", None) != packed:
        _local.context, _local.packed = pickle.loads(packed), packed
    return function(_local.context, *arguments)


def _serve(parent: int) -> None:
    """Leave Ctrl-C and warnings to the parent, and do not outlive it."""
    warnings.simplefilter("ignore", DannWarning)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Calls `function(context, *arguments)` for each job. Jobs are pure, so one that is lost is simply run again."""

    def __init__(self, context: Any, count: int | None, scheduler: str | None) -> None:
        self.context, self.count, self.scheduler = context, count, scheduler
        self._slow = 0.0
        self._packed = b""
        self._executor: Any = None

    def map(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> list[T]:
        """Return the results in the order of the jobs."""
        if self.scheduler:
            return self._on_cluster(function, jobs)
        wanted = self.count or (cores() if self._slow > PATIENCE else 1)
        if wanted > 1 and len(jobs) > 1 and self._pack(required=self.count is not None):
            return self._in_processes(function, jobs, wanted)
        began = time.perf_counter()
        results = [function(self.context, *job) for job in jobs]
        if (took := time.perf_counter() - began) > 2e-3 * len(jobs):
            self._slow += took
        return results

    def _pack(self, required: bool) -> bool:
        if not self._packed:
            import cloudpickle

            try:
                self._packed = cloudpickle.dumps(self.context)
            except Exception as error:  # A user's object can fail to pickle in any way.
                if required:
                    raise InputError(
                        f"the system cannot be sent to workers ({one_line(error)}). Set workers to 1."
                    ) from error
                self.count = 1
        return bool(self._packed)

    def _in_processes(
        self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], count: int
    ) -> list[T]:
        import loky

        for _ in range(3):
            self._executor = self._executor or loky.ProcessPoolExecutor(
                count, initializer=_serve, initargs=(os.getpid(),)
            )
            try:
                futures = [self._executor.submit(_run, function, self._packed, job) for job in jobs]
                with Waiting(
                    lambda: f"rollouts of the system's step function, in {count} processes"
                ):
                    return [future.result() for future in futures]
            except loky.BrokenProcessPool as error:
                cause = one_line(error)
                self.close()
        raise DannError(f"rollout processes keep dying ({cause}). Set workers to 1 to see why.")

    def _on_cluster(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> list[T]:
        try:
            import distributed
        except ImportError:
            raise SetupError(
                "scheduler: Dask is not installed. Install dann_ros with its extra [dask]."
            ) from None
        self._pack(required=True)
        if self._executor is None:
            try:
                self._executor = distributed.Client(
                    self.scheduler, timeout=10, set_as_default=False
                )
                with Waiting(self._cluster_work):
                    self._executor.wait_for_workers(1, timeout=60)
            except (OSError, ValueError, TimeoutError) as error:
                raise InputError(
                    f"scheduler: no Dask workers at {self.scheduler}: {one_line(error)}"
                ) from None
        try:
            futures = [
                self._executor.submit(_run, function, self._packed, job, pure=False) for job in jobs
            ]
            with Waiting(self._cluster_work):
                return list(self._executor.gather(futures))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise DannError(f"the Dask cluster failed: {one_line(error)}") from None

    def _cluster_work(self) -> str:
        """Say what the cluster owes us."""
        try:
            workers = len(self._executor.nthreads())
        except Exception:  # A client that has lost its scheduler fails in many ways.
            return f"the Dask scheduler at {self.scheduler}, which does not answer"
        if not workers:
            return f"a worker to join the Dask cluster at {self.scheduler}, which has none"
        return (
            f"rollouts of the system's step function, on {workers} Dask workers at {self.scheduler}"
        )

    def close(self) -> None:
        """Stop the local processes, or leave the cluster."""
        executor, self._executor = self._executor, None
        if executor is not None and self.scheduler:
            executor.close()
        elif executor is not None:
            executor.shutdown(kill_workers=True)
