"""Follows LangChain's calls, and the tool calls that its models ask for."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .answer import Answer


@dataclass
class Call:
    """A chain, model call or tool call that has begun. Only some are reported as spans."""

    key: Hashable
    parent: Call | None
    name: str
    input: Any = None
    # A model call's.
    answer: Answer | None = None
    is_quiet: bool = False
    is_tool: bool = False
    tool_call_id: str | None = None
    # A graph's task, which a retry of the node shares. None for anything but a node.
    task: str | None = None
    # The ids of the tool calls that a node has run.
    tools_run: set[str | None] = field(default_factory=set)
    is_graph: bool = False
    # Whether it is a graph, or has one inside.
    has_graph: bool = False
    # What was said inside it, and what of that is among a graph's messages.
    answers: list[Answer] = field(default_factory=list)
    returned: set[Answer] = field(default_factory=set)
    # The ids of the messages that graphs inside it gave back. Their own nodes have reported them.
    relayed: set[str] = field(default_factory=set)
    # The context and the answers of each of a graph's failed nodes, by task.
    failed: dict[str, tuple[dict[str, str], list[Answer]]] = field(default_factory=dict)

    def lineage(self) -> Iterator[Call]:
        call: Call | None = self
        while call:
            yield call
            call = call.parent


class AskedCalls:
    """The tool calls that models asked for and that have not ended. Two agents may use the same id."""

    def __init__(self) -> None:
        # By id, unless that is taken. Checkpoints store this.
        self.calls: dict[str, Any] = {}

    def add(self, call: Any) -> None:
        self.calls[uuid.uuid4().hex if call["id"] in self.calls else call["id"]] = call

    def take(self, call_id: str | None, name: str | None) -> Any:
        """The latest with that id, and with that name if there is one."""
        keys = [key for key, call in reversed(self.calls.items()) if call["id"] == call_id]
        named = [key for key in keys if self.calls[key]["name"] == name]
        return self.calls.pop((named or keys)[0]) if keys else None
