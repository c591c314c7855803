"""Runs requests in parallel on several workers for one target, with a thread waiting for each."""

import contextlib
import dataclasses
import itertools
import math
import os
import queue
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from crashtest.base.errors import LimitError
from crashtest.building.build import Build
from crashtest.workers.protocol import Reply, Request
from crashtest.workers.worker import Worker

_ABANDON_SECONDS = 0.05


def _cores_to_keep(build: Build, jobs: int) -> Iterator[int | None]:
    """The core to pin each new worker to, or None to leave it free.

    With a job for each core, pinning is about a tenth faster. With fewer jobs, separate runs would
    crowd onto the same cores. A whole program is never pinned, as it may want them all.
    """
    cores = sorted(os.sched_getaffinity(0))
    one_each = jobs == len(cores) and build.manifest.kind != "program"
    return itertools.cycle(cores) if one_each else itertools.repeat(None)


class Pool:
    def __init__(self, build: Build, jobs: int) -> None:
        self.build = build
        self.jobs = jobs
        self._closed = False
        self._cores = _cores_to_keep(build, jobs)
        self._workers = [Worker(build, next(self._cores))]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        self._idle.put(self._workers[0])
        self._threads = ThreadPoolExecutor(jobs)
        self.features = self._workers[0].features
        self.ignored = self._workers[0].ignored

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.interrupt()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()

    def abandon(self, futures: Iterable[Future[Any]]) -> None:
        """Wait until these are over, and hurry them. No other request may be under way.

        A signal can come just before its request does, so it is repeated.
        """
        running = [future for future in futures if not future.cancel()]
        while running := list(wait(running, _ABANDON_SECONDS).not_done):
            for worker in list(self._workers):
                worker.abandon()

    @contextlib.contextmanager
    def worker(self) -> Iterator[Worker]:
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = Worker(self.build, next(self._cores))
            self._workers.append(worker)
            if self._closed:  # while it was starting
                worker.interrupt()
        try:
            yield worker
        finally:
            self._idle.put(worker)

    def tallies(self) -> dict[int, list[int]]:
        """How often each tallied block has run in any worker, by the inode of its library."""
        parts = defaultdict(list)
        for worker in list(self._workers):
            for inode, data in worker.tallies():
                parts[inode].append(memoryview(data).cast("Q"))
        return {
            inode: list(map(sum, itertools.zip_longest(*counts, fillvalue=0)))
            for inode, counts in parts.items()
        }

    def ask(self, request: Request) -> Reply:
        with self.worker() as worker:
            return worker.ask(request)

    def _ask_by(self, request: Request, deadline: float | None) -> Reply | None:
        if deadline is None:
            return self.ask(request)
        left = min(deadline - time.monotonic(), request.deadline_seconds or math.inf)
        return self.ask(dataclasses.replace(request, deadline_seconds=left)) if left > 0 else None

    def submit(self, request: Request, deadline: float | None = None) -> Future[Reply | None]:
        """The result is None if the monotonic time `deadline` passes before the request starts."""
        return self._threads.submit(self._ask_by, request, deadline)

    def submit_batch(
        self, requests: list[Request], deadline: float | None
    ) -> Future[list[tuple[Request, Reply]]]:
        """For requests that are only worth a try: one that comes too late, or passes a limit of the
        engine's, is left out."""

        def run() -> list[tuple[Request, Reply]]:
            answers = []
            for request in requests:
                with contextlib.suppress(LimitError):
                    if reply := self._ask_by(request, deadline):
                        answers.append((request, reply))
            return answers

        return self._threads.submit(run)
