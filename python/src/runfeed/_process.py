"""Looks after open feeds when the process forks or exits."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys

from ._callbacks import logger
from ._core import Core, open_cores
from ._errors import RunfeedError
from ._run.base_run import INTERRUPTED_TIMEOUT
from ._threads import end_inherited_threads
from ._waiting import LOCK, run_blocking


def register(core: Core, exit_timeout: float | None) -> None:
    with LOCK:
        open_cores[core] = exit_timeout
    _close_with_worker()


def _close_all() -> None:
    with LOCK:
        feeds = list(open_cores.items())
    # Whoever pressed Ctrl-C has waited for the ending once already.
    interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    for core, timeout in feeds:
        try:
            core.stop_emitting()
            _flush_while_advancing(core, INTERRUPTED_TIMEOUT if interrupted else timeout)
            run_blocking(core.close(0))
        except RunfeedError as error:
            logger.error("At exit: %s", error)


def _flush_while_advancing(core: Core, timeout: float | None) -> None:
    """Gives up only when nothing was stored for `timeout` seconds, so that a long backlog is not lost."""
    before = float("inf")
    while 0 < core.buffered < before:
        before = core.buffered
        with contextlib.suppress(RunfeedError):
            run_blocking(core.flush(timeout))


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
        end_inherited_threads()
        for core in open_cores:
            core.after_fork()
        # A worker drops its finalizers as it starts, and then calls these.
        if open_cores and (util := sys.modules.get("multiprocessing.util")):
            util.register_after_fork(_close_all, _close_with_worker)
    finally:
        LOCK.release()


_finalized_pid = 0
atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    # Holding the lock across the fork gives the child a state that no thread was in the middle of changing.
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=_after_fork_in_child)
