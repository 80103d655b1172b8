"""How many threads a piece of work gets.

torch's threads spin while they wait for each other, so beside other processes a small tensor takes
far longer on several of them than on one. Steps therefore run torch on one thread. They work on
several blocks at a time instead, which needs no such waiting, and only a large network gets more.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

R = TypeVar("R")
_WORK_A_THREAD = 10**9  # multiplications; they take longer than the system lets a thread wait
_MAX_BLOCKS_AT_ONCE = 8  # each takes memory
_USER_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_outer_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def usable_cores() -> int:
    """The cores that this process may run on, or its container's CPU limit if that is less."""
    import joblib

    return int(joblib.cpu_count())


def _set_by_user() -> int | None:
    values = (os.environ.get(name, "").partition(",")[0].strip() for name in _USER_SETTINGS)
    return next((int(value) for value in values if value.isdigit() and int(value)), None)


def _torch_threads() -> int | None:
    """None if torch is not imported, which reading files does not need."""
    torch = sys.modules.get("torch")
    return int(torch.get_num_threads()) if hasattr(torch, "get_num_threads") and torch else None


def _most_threads() -> int:
    if outer := _outer_limit.get():
        return outer
    return _set_by_user() or min(usable_cores(), _torch_threads() or sys.maxsize)


@contextmanager
def threads_for(work: float = 0) -> Generator[None, None, None]:
    """Give torch the threads that operations of this many multiplications can use.

    `torch.set_num_threads` is a ceiling, and is restored. With OMP_NUM_THREADS nothing changes.
    """
    most = _most_threads()
    before = _torch_threads()
    with ExitStack() as restore:
        restore.callback(_outer_limit.reset, _outer_limit.set(most))
        if before and not _set_by_user():
            threads = max(1, int(min(most, work / _WORK_A_THREAD)))
            restore.enter_context(_blas().limit(limits=threads, user_api="blas"))
            restore.callback(sys.modules["torch"].set_num_threads, before)
            sys.modules["torch"].set_num_threads(threads)
        yield


@cache
def _blas() -> Any:
    """The threads of NumPy and SciPy, which spin too."""
    import scipy.linalg  # noqa: F401  # has a library of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_threads(function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
    """Like `map`, on the cores that torch leaves free. Few results wait to be taken."""
    calls = list(zip(*arguments, strict=True))
    size = min(len(calls), _MAX_BLOCKS_AT_ONCE, _most_threads() // (_torch_threads() or 1))
    if size < 2:
        yield from (function(*call) for call in calls)
        return
    waiting: deque[Future[R]] = deque()
    with ThreadPoolExecutor(size) as pool:
        for call in calls:
            waiting.append(pool.submit(function, *call))
            if len(waiting) > size:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
