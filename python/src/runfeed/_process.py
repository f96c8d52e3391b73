"""Looks after open feeds when the process forks or exits."""

from __future__ import annotations

import atexit
import os
import sys

from ._callbacks import logger
from ._core import Core
from ._errors import RunfeedError
from ._waiting import LOCK, run_blocking

# Each open feed, with the seconds for which an exit waits for its events.
_open: dict[Core, float | None] = {}


def register(core: Core, exit_timeout: float | None) -> None:
    with LOCK:
        _open[core] = exit_timeout
    _close_with_worker()


def unregister(core: Core) -> None:
    with LOCK:
        _open.pop(core, None)


def _close_all() -> None:
    with LOCK:
        feeds = list(_open.items())
        _open.clear()
    for core, timeout in feeds:
        try:
            run_blocking(core.close(timeout))
        except RunfeedError as error:
            logger.error("At exit: %s", error)


def _close_with_worker(_: object = None) -> None:
    """A forked `multiprocessing` worker ends without `atexit`, and runs only that module's finalizers."""
    global _finalized_pid
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing and multiprocessing.parent_process() and _finalized_pid != os.getpid():
        from multiprocessing.util import Finalize

        _finalized_pid = os.getpid()
        Finalize(None, _close_all, exitpriority=0)


def _after_fork_in_child() -> None:
    try:
        for core in _open:
            core.after_fork()
        # A worker drops its finalizers as it starts, and then calls these.
        if _open and (util := sys.modules.get("multiprocessing.util")):
            util.register_after_fork(_close_all, _close_with_worker)
    finally:
        LOCK.release()


_finalized_pid = 0
atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    # Holding the lock across the fork gives the child a state that no thread was in the middle of changing.
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=_after_fork_in_child)
