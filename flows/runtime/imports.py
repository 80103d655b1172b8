"""Load large libraries sooner, in a process that is ours."""

import atexit
import gc
from collections.abc import Generator
from contextlib import contextmanager


@contextmanager
def long_lived() -> Generator[None, None, None]:
    """What is made here stays until the process ends, so the garbage collector need not look at it.

    Otherwise it goes through millions of objects again and again as Prefect, MLflow and torch load,
    and once more at exit, which takes seconds.
    """
    atexit.register(gc.freeze)  # for what is loaded later
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
