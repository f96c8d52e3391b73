"""Has each Agentflow graph publish to its own publisher.

Agentflow asks its container for the publisher of each event, and the container keeps the first that it ever gave. An
event does not name its graph, so only the stack at that moment shows which graph is asking.
"""

from __future__ import annotations

import inspect
from contextvars import ContextVar

from agentflow.core.graph import CompiledGraph
from agentflow.runtime.publisher import BasePublisher
from injectq import InjectQ

# For the tasks that a graph starts, whose stacks do not reach back to it.
_inherited: ContextVar[BasePublisher | None] = ContextVar("runfeed_agentflow_publisher", default=None)


def resolve_publishers_by_graph() -> None:
    container = InjectQ.get_instance()

    def publisher() -> object:
        if graph := _calling_graph():
            _inherited.set(graph._publisher)
        binding = container._registry.get_binding(BasePublisher)
        return _inherited.get() or (binding and binding.implementation)

    container.bind_factory(BasePublisher, publisher)


def _calling_graph() -> CompiledGraph | None:  # type: ignore[type-arg]
    frame = inspect.currentframe()
    while frame:
        is_its_module = frame.f_globals.get("__name__") == CompiledGraph.__module__
        if is_its_module and isinstance(graph := frame.f_locals.get("self"), CompiledGraph):
            return graph
        frame = frame.f_back
    return None
