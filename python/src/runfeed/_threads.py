"""Starts background work: on threads, or on greenlets once gevent has patched the process.

gevent may patch after this package is imported, and after a feed has connected, as `gunicorn --preload` does.
So whatever blocks is chosen when it is first used, never at import or at a fork.
"""

from __future__ import annotations

import _queue
import _thread
import pprint  # noqa: F401 - gevent's first hub imports it, and threads that race to do so recurse without end.
import queue
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

_greenlets: weakref.WeakSet[Any] = weakref.WeakSet()


def _is_patched(module: str) -> bool:
    monkey = sys.modules.get("gevent.monkey")
    return bool(monkey and monkey.is_module_patched(module))


def start_thread(name: str, work: Callable[[], object]) -> bool:
    """Gives False if no thread can start, as while the interpreter exits."""
    try:
        if _is_patched("threading"):
            _start_under_gevent(work)
        else:
            threading.Thread(target=_run_on_thread, args=[work], name=f"runfeed-{name}", daemon=True).start()
    except RuntimeError:
        return False
    return True


def _run_on_thread(work: Callable[[], object]) -> None:
    first_id = threading.get_ident()
    try:
        work()
    finally:
        # gevent's patch changes the id of a running thread, and `threading` prints a KeyError when such a thread ends.
        if (last_id := threading.get_ident()) != first_id:
            threads: dict[int, threading.Thread] = vars(threading)["_active"]
            threads[last_id] = threads.pop(first_id)


def _start_under_gevent(work: Callable[[], object]) -> None:
    """`Thread.start` would switch greenlets while `LOCK` is held, and a lock from before the patch lets them all in."""
    gevent = sys.modules["gevent"]
    if gevent.get_hub().main_hub:
        _greenlets.add(gevent.spawn(work))
    else:
        # A thread from before the patch may block without ever running a greenlet.
        gevent.monkey.get_original(_thread.__name__, "start_new_thread")(work, ())


def end_inherited_threads() -> None:
    """Greenlets outlive a fork, unlike threads, and would use the parent's connections."""
    for greenlet in list(_greenlets):
        greenlet.kill(block=False)
    _greenlets.clear()


def simple_queue() -> queue.SimpleQueue[None]:
    """A queue for the threads that start next."""
    return queue.SimpleQueue() if _is_patched("threading") else _queue.SimpleQueue()


def socket_owner() -> int | None:
    """Callers with the same owner may share connections. gevent's sockets and locks are each for one thread."""
    return threading.get_native_id() if _is_patched("threading") or _is_patched("socket") else None
