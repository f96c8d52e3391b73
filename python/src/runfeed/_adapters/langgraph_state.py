"""Reports what a page needs of a graph beside its words and tools: the user's message, and the state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from uuid import UUID

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.messages import HumanMessage, convert_to_messages

from .common import to_data
from .spans import Spans


class StateReporter(BaseCallbackHandler):
    """Emits the outermost graph's state, without its messages, whenever that graph pauses or ends."""

    run_inline = True

    def __init__(self, spans: Spans) -> None:
        self._spans = spans
        self._graph_id: UUID | None = None

    def report_input(self, input: Any) -> None:
        """Not as `message.received`, since an app that emits that itself would have the message twice in its chat."""
        given: Any = input.get("messages") if isinstance(input, Mapping) else None
        try:
            messages = convert_to_messages(given if isinstance(given, list) else [given])
        except Exception:
            # A graph's `messages` need not be LangChain's, which refuses others with errors of many kinds.
            return
        prompts: list[dict[str, Any]] = []
        while messages and isinstance(last := messages.pop(), HumanMessage):
            prompts.insert(0, {"id": last.id, "content": last.content})
        if prompts:
            self._spans.emit("langgraph.input", {"input": prompts})

    def on_chain_start(self, serialized: Any, inputs: Any, *, run_id: UUID, **kwargs: Any) -> None:
        self._graph_id = self._graph_id or run_id

    def on_chain_end(self, outputs: Any, *, run_id: UUID, **kwargs: Any) -> None:
        if run_id != self._graph_id:
            return
        self._graph_id = None
        fields = outputs if isinstance(outputs, Mapping) else to_data(outputs)
        if isinstance(fields, Mapping):
            state = {name: value for name, value in fields.items() if name not in ("messages", "__interrupt__")}
            if state:
                self._spans.emit("state.updated", {"state": state})
