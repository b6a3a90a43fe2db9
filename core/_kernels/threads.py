"""Runs serial kernels on a pool of threads. The number of threads never changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from operator import length_hint
from typing import TypeVar

from .machine import cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# A pool's own threads see the default, so work inside a task is never split again.
_n_threads = ContextVar("n_threads", default=1)
# Waking a thread takes about as long as this many multiply-adds.
_WORTH_A_THREAD = 5_000_000


class threads:
    """Lets the enclosed code use this many threads; None means one for each core."""

    def __init__(self, n_threads: int | None) -> None:
        self._count = n_threads or cores()

    def __enter__(self) -> None:
        self._token = _n_threads.set(self._count)

    def __exit__(self, *_: object) -> None:
        _n_threads.reset(self._token)


def allowed_threads() -> int:
    return _n_threads.get()


def n_shares(work: int) -> int:
    """How many threads a job of `work` multiply-adds can keep busy."""
    return max(1, min(_n_threads.get(), work // _WORTH_A_THREAD))


def split(task: Callable[[slice], object], length: int, work: int) -> None:
    """Call `task` on slices that cover `range(length)`, side by side."""
    shares = n_shares(work)
    if shares == 1:
        task(slice(0, length))
        return
    edges = [length * share // shares for share in range(shares + 1)]
    own, *others = (slice(start, stop) for start, stop in pairwise(edges))
    futures = [_submit(task, part) for part in others]
    task(own)
    for part, future in zip(others, futures, strict=True):
        if future.cancel():  # the pool is busy: waiting would be slower than doing it here
            task(part)
        else:
            future.result()


def in_order(task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `task` over `items` side by side, running only a few items ahead of the consumer."""
    n_threads = _n_threads.get()
    if n_threads == 1 or length_hint(items) == 1:  # a lone task may use the threads itself
        yield from map(task, items)
        return
    running: deque[tuple[Future[Result], Item]] = deque()

    def earliest() -> Result:
        """Rather than wait for it, do what the pool has not begun."""
        for place in range(len(running)):
            future, item = running[place]
            if not running[0][0].done() and future.cancel():
                running[place] = _done_here(task, item), item
        return running.popleft()[0].result()

    try:
        for item in items:
            running.append((_submit(task, item), item))
            if len(running) > 2 * n_threads:
                yield earliest()
        while running:
            yield earliest()
    finally:
        wait([future for future, _ in running if not future.cancel()])


def _submit(task: Callable[[Item], Result], item: Item) -> Future[Result]:
    try:
        return _pool(_n_threads.get()).submit(task, item)
    except RuntimeError:  # the main thread has returned, or no new thread can start
        return _done_here(task, item)


def _done_here(task: Callable[[Item], Result], item: Item) -> Future[Result]:
    future: Future[Result] = Future()
    try:
        with threads(1):
            future.set_result(task(item))
    except Exception as error:  # it is raised in its turn
        future.set_exception(error)
    return future


@cache
def _pool(n_threads: int) -> ThreadPoolExecutor:
    """The caller is one of the threads. If it only waited, two others would share a core."""
    return ThreadPoolExecutor(n_threads - 1, thread_name_prefix="trimstream")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pools, but not their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
