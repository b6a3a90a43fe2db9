"""Runs serial kernels on a pool of threads. The number of threads never changes a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from operator import length_hint
from typing import Generic, TypeVar

from .machine import cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# A pool's own threads see the default, so work inside a task is never split again.
_n_threads = ContextVar("n_threads", default=1)
# Waking a thread takes about as long as this many multiply-adds.
_WORTH_A_THREAD = 5_000_000
# `in_order` runs this far ahead: enough that no thread waits for work, while few results are held.
_ITEMS_AHEAD_PER_THREAD = 2


class threads:
    """Lets the enclosed code use this many threads; None means one for each core."""

    def __init__(self, n_threads: int | None) -> None:
        self._count = n_threads or cores()

    def __enter__(self) -> None:
        self._token = _n_threads.set(self._count)

    def __exit__(self, *_: object) -> None:
        _n_threads.reset(self._token)


def allowed_threads() -> int:
    """How many threads the calling code may use."""
    return _n_threads.get()


def split(task: Callable[[slice], object], length: int, work: int) -> None:
    """Call `task` on slices that cover `range(length)`, side by side.

    `work` is the size of the whole job in multiply-adds. A small job stays on the calling thread.
    """
    n_parts = min(_n_threads.get(), work // _WORTH_A_THREAD)
    if n_parts <= 1:
        task(slice(0, length))
        return
    edges = [length * part // n_parts for part in range(n_parts + 1)]
    first_part, *other_parts = (slice(start, stop) for start, stop in pairwise(edges))
    futures = [_submit(task, part) for part in other_parts]
    task(first_part)
    for part, future in zip(other_parts, futures, strict=True):
        if future.cancel():  # the pool is busy: waiting would be slower than doing it here
            task(part)
        else:
            future.result()


@dataclass
class _Pending(Generic[Item, Result]):
    """An item that has been handed to the pool, and whose result has not been given out."""

    item: Item
    future: Future[Result]


def in_order(task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `task` over `items` side by side, running only a few items ahead of the consumer."""
    n_threads = _n_threads.get()
    if n_threads == 1 or length_hint(items) == 1:  # a lone task may use the threads itself
        yield from map(task, items)
        return
    queue: deque[_Pending[Item, Result]] = deque()
    try:
        for item in items:
            queue.append(_Pending(item, _submit(task, item)))
            if len(queue) > _ITEMS_AHEAD_PER_THREAD * n_threads:
                yield _pop_earliest(task, queue)
        while queue:
            yield _pop_earliest(task, queue)
    finally:
        # If the consumer stops early or a task fails, no other task may be left running.
        begun = [pending.future for pending in queue if not pending.future.cancel()]
        wait(begun)


def _pop_earliest(task: Callable[[Item], Result], queue: deque[_Pending[Item, Result]]) -> Result:
    """The first result in the queue. Until it is ready, do here what the pool has not begun."""
    earliest = queue[0]
    for pending in queue:
        if earliest.future.done():
            break
        if pending.future.cancel():
            pending.future = _done_here(task, pending.item)
    queue.popleft()
    return earliest.future.result()


class Ahead(Generic[Item, Result]):
    """Starts a task on another thread, if there is one. Otherwise it runs when it is needed."""

    def __init__(self, task: Callable[[Item], Result], item: Item) -> None:
        self._task = task
        self._item = item
        self._future = _submit(task, item) if _n_threads.get() > 1 else None

    def result(self) -> Result:
        if self._future is None or self._future.cancel():
            return self._task(self._item)
        return self._future.result()

    def abandon(self) -> None:
        """No task may be left running when its caller returns."""
        if self._future is not None and not self._future.cancel():
            wait([self._future])


def _submit(task: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Hand an item to the pool, or do it at once if the pool cannot take it."""
    try:
        return _pool(_n_threads.get()).submit(task, item)
    except RuntimeError:  # the main thread has returned, or no new thread can start
        return _done_here(task, item)


def _done_here(task: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Do an item on this thread, as a thread of the pool would, and return its outcome."""
    future: Future[Result] = Future()
    try:
        with threads(1):
            future.set_result(task(item))
    except Exception as error:  # it is raised when the result is asked for
        future.set_exception(error)
    return future


@cache
def _pool(n_threads: int) -> ThreadPoolExecutor:
    """A pool of one thread fewer than `n_threads`, since the caller takes a share of the work."""
    return ThreadPoolExecutor(n_threads - 1, thread_name_prefix="trimstream")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pools, but not their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
