"""Running independent jobs on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from opcua_rdr.errors import InputError

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_JOBS_AHEAD = 3  # per worker: enough to keep it busy, without holding every answer in memory
_PATIENCE = 15  # seconds to wait for a scheduler, and then for its first worker


@dataclass(frozen=True, slots=True)
class Workers:
    count: int
    _executor: Executor | None = None  # None: this process does the work
    _losses: tuple[type[BaseException], ...] = (BrokenExecutor,)  # what a lost worker raises

    def map(self, function: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
        """Each job's answer, in the jobs' order. `function`, jobs and answers must pickle.

        Jobs are taken only as they are needed. A job's exception is raised here.
        """
        if self._executor is None:
            yield from (_work(function, job) for job in jobs)
            return
        running: deque[Future[Answer]] = deque()
        for job in jobs:
            with self._explaining_losses():
                running.append(self._executor.submit(_work, function, job))
            if len(running) >= _JOBS_AHEAD * self.count:
                yield self._answer(running.popleft())
        while running:
            yield self._answer(running.popleft())

    def _answer(self, future: Future[Answer]) -> Answer:
        with self._explaining_losses():
            return future.result()

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except self._losses:
            raise InputError(
                "a worker or the scheduler stopped before the work was done. If memory ran out, "
                "use fewer workers (--cores). Then run the command again."
            ) from None


@contextmanager
def open_workers(scheduler: str | None = None, cores: int | None = None) -> Iterator[Workers]:
    """The workers of the Dask `scheduler`, or else one for each of `cores` (by default, all)."""
    cores = cores or _usable_cores()
    if scheduler is not None:
        with _connect(scheduler) as client:
            from distributed import KilledWorker

            losses = (KilledWorker, CancelledError)
            yield Workers(len(client.nthreads()), client.get_executor(pure=False), losses)
    elif cores == 1:
        yield Workers(1)
    else:
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            yield Workers(cores, pool)
        finally:
            pool.shutdown(cancel_futures=True)


def _work(function: Callable[[Job], Answer], job: Job) -> Answer:
    # More threads would fight the other workers, and change the order of sums with the machine.
    with threadpool_limits(1):
        return function(job)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError(
            "--scheduler: Dask is not installed. Run: pip install 'opcua-rdr[cluster]'"
        ) from None
    # Else a lost scheduler gets pages of tracebacks before our own message.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        get_address_host_port(scheduler)  # a client with a malformed address hangs as it closes
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler!r}. Start `dask scheduler`, "
            "and give the address that it prints, as in tcp://127.0.0.1:8786."
        ) from None
    with client:
        _check_workers(client, scheduler)
        yield client


def _check_workers(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise InputError(
            f"--scheduler: {scheduler} has no workers. "
            f"Start some with `dask worker {scheduler} --nworkers auto --nthreads 1`."
        ) from None
    ours = metadata.version("opcua-rdr")
    for worker, version in client.run(metadata.version, "opcua-rdr", on_error="return").items():
        if version != ours:
            raise InputError(
                f"--scheduler: the worker at {worker} does not have opcua-rdr {ours}. "
                f"Run there: pip install 'opcua-rdr[cluster]=={ours}'"
            )
