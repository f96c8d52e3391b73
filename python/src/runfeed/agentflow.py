"""A publisher for Agentflow, which publishes each execution of a graph as a run."""

from __future__ import annotations

import asyncio
import json
import logging
import time
import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ._adapters.common import requires, to_data
from ._adapters.record_sender import RecordSender
from ._errors import RunfeedError

with requires("10xscale-agentflow", "agentflow"):
    from agentflow.runtime.publisher import BasePublisher, EventModel

    from ._adapters.agentflow_graphs import resolve_publishers_by_graph

if TYPE_CHECKING:
    from . import AsyncFeed, Feed

__all__ = ["RunfeedPublisher"]

_log = logging.getLogger("runfeed")

_Record = dict[str, Any]

_SPANS = ("node_execution", "tool_execution", "llm_call")
_OUTCOME_FIELDS = ("message", "messages", "error")
# Above this many characters, a record goes without the conversation that it repeats.
_LARGE_RECORD = 256 * 1024


class RunfeedPublisher(BasePublisher):
    """Give it to `StateGraph(publisher=...)`. The `run_id` of the graph's config is the run's id.

    Agentflow publishes one event object for each of its phases, and changes it before the publisher is called.
    So a start may look like an end, and an end may come early. The events of one turn of the event loop are
    therefore put back in order: an object starts where it first comes, and has its phase where it last comes.
    """

    def __init__(self, feed: Feed | AsyncFeed, *, labels: Mapping[str, str] | None = None) -> None:
        super().__init__({})
        self._sender = RecordSender(feed, "agentflow", labels)
        resolve_publishers_by_graph()
        self._waiting: dict[asyncio.AbstractEventLoop, list[tuple[EventModel, _Record]]] = {}
        # The phase that was last sent for each event object that is still alive.
        self._phases: dict[int, str] = {}
        # By run, the event objects that have yet to end.
        self._unfinished: dict[str, dict[int, EventModel]] = {}
        # The run that waits for a person, by thread.
        self._paused: dict[str, str] = {}

    async def publish(self, event: EventModel) -> None:
        """Queues the event and returns at once."""
        loop = asyncio.get_running_loop()
        if loop not in self._waiting:
            self._waiting[loop] = []
            loop.call_soon(self._send_waiting, loop)
        self._waiting[loop].append((event, _record_of(event)))

    async def close(self) -> None:
        """Sends what is queued. The feed stays open."""
        # A graph that closes cancels its last calls of `publish`, but its event objects show how they ended.
        for events in list(self._unfinished.values()):
            for event in reversed(list(events.values())):
                if event.event_type in ("end", "error", "interrupted"):
                    await self.publish(event)
        self._send_waiting(asyncio.get_running_loop())
        await self._sender.flush()

    def sync_close(self) -> None:
        """Leaves what is queued to the feed, which sends it before it closes."""
        for loop in list(self._waiting):
            self._send_waiting(loop)

    def _send_waiting(self, loop: asyncio.AbstractEventLoop) -> None:
        waiting = self._waiting.pop(loop, [])
        last = {id(event): at for at, (event, _) in enumerate(waiting)}
        for at, (event, record) in enumerate(waiting):
            key, phase, run_id = id(event), record["event_type"], _run_id(record)
            if key not in self._phases:
                weakref.finalize(event, self._phases.pop, key, None)
                self._phases[key] = ""
                self._unfinished.setdefault(run_id, {})[key] = event
                begins_run = record["event"] == "graph_execution" and not self._sender.is_open(run_id)
                if record["event"] in _SPANS or begins_run:
                    self._phases[key] = "start"
                    self._send(record if phase == "start" else _start_of(record))
            is_repeat = phase == self._phases[key] and phase not in ("progress", "update")
            if at == last[key] and not is_repeat and phase != "start":
                self._phases[key] = phase
                self._send(record)
                if phase in ("end", "error", "interrupted"):
                    self._unfinished.get(run_id, {}).pop(key, None)
            if not self._sender.is_open(run_id):
                self._unfinished.pop(run_id, None)

    def _send(self, record: _Record) -> None:
        try:
            self._queue(record)
        except RunfeedError as error:
            _log.error("Could not publish an event of run %r: %s", _run_id(record), error)

    def _queue(self, record: _Record) -> None:
        run_id, thread = _run_id(record), str(record["thread_id"])
        is_graph, phase = record["event"] == "graph_execution", record["event_type"]
        if (paused := self._paused.pop(thread, run_id)) != run_id:
            # The thread goes on under another id, so nothing more will come for the run that paused.
            self._sender.send(paused, {"event": "graph_execution", "event_type": "end"}, ends=True)
            self._unfinished.pop(paused, None)
        stopped = phase == "interrupted" and "stopped by request" in str(record["metadata"].get("status"))
        pauses = is_graph and phase == "end" and _is_interrupted(record)
        self._sender.send(run_id, record, ends=is_graph and not pauses and (stopped or phase in ("end", "error")))
        if pauses:
            self._paused[thread] = run_id


def _run_id(record: _Record) -> str:
    return str(record["run_id"] or record["thread_id"])


def _record_of(event: EventModel) -> _Record:
    record: _Record = to_data(dict(event))
    # Agentflow gives every event the time at which it was imported.
    record["timestamp"] = time.time()
    # The caller's config may hold credentials.
    record["metadata"].pop("config", None)
    if len(json.dumps(record, default=repr)) > _LARGE_RECORD:
        _leave_out_conversation(record["data"])
        _leave_out_conversation(record["metadata"])
    return record


def _leave_out_conversation(fields: _Record) -> None:
    for name in ("input_messages", "last_message"):
        fields.pop(name, None)
    if isinstance(state := fields.get("state"), dict):
        fields["state"] = {"execution_meta": state.get("execution_meta")}
    if isinstance(messages := fields.get("messages"), list):
        usages = [{"usages": m["usages"]} for m in messages[:-1] if isinstance(m, dict) and m.get("usages")]
        fields["messages"] = usages + messages[-1:]


def _start_of(record: _Record) -> _Record:
    data = {name: value for name, value in record["data"].items() if name not in _OUTCOME_FIELDS}
    return {**record, "event_type": "start", "data": data, "content": "", "content_blocks": None, "is_error": False}


def _is_interrupted(record: _Record) -> bool:
    if isinstance(stated := record["metadata"].get("is_interrupted"), bool):
        return stated
    execution = (record["data"].get("state") or {}).get("execution_meta") or {}
    return str(execution.get("status")).startswith("interrupted")
