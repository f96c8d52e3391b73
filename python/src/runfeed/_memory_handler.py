"""A local handler that keeps every event, for tests to look at."""

from __future__ import annotations

from ._event import Event


class MemoryHandler:
    def __init__(self) -> None:
        self.events: list[Event] = []

    def __call__(self, event: Event) -> None:
        self.events.append(event)

    def text(self, run_id: str | None = None) -> str:
        """The answer of one run or of all, without what was retracted or withdrawn by a later attempt."""
        runs: dict[str, list[Event]] = {}
        for event in list(self.events):
            if run_id in (None, event.run_id):
                runs.setdefault(event.run_id, []).append(event)
        return "".join(_answer(events) for events in runs.values())


def memory_handler() -> MemoryHandler:
    return MemoryHandler()


def _answer(events: list[Event]) -> str:
    kept: list[Event] = []
    for event in events:
        if event.type == "step.retracted":
            kept = _retract(kept, event)
        elif event.type == "run.resumed":
            # Not by `checkpoint_sequence`: beside a server, each handle numbers the events that handlers see.
            while kept and kept[-1].type != "checkpoint":
                kept.pop()
        kept.append(event)
    messages: list[list[str]] = []
    unfinished: dict[object, list[str]] = {}
    for event in kept:
        text = event.data.get("text") if isinstance(event.data, dict) else None
        message_id = event.context.get("message_id")
        if event.type == "text.delta" and isinstance(text, str):
            if message_id not in unfinished:
                messages.append(unfinished.setdefault(message_id, []))
            unfinished[message_id].append(text)
        elif event.type == "message.completed":
            streamed = "".join(unfinished.pop(message_id, ()))
            # A completed message may repeat the text of its deltas.
            if isinstance(text, str) and not streamed.endswith(text):
                messages.append([text.removeprefix(streamed)])
    return "".join(piece for message in messages for piece in message)


def _retract(events: list[Event], retraction: Event) -> list[Event]:
    """Leaves out the text that came since the retracted step began, unless it belongs to a span beside that step."""
    span = retraction.context.get("span_id")
    starts = [
        index
        for index, event in enumerate(events)
        if event.type == "step.started" and span in (None, event.context.get("span_id"))
    ]
    outermost = isinstance(retraction.data, dict) and retraction.data.get("outermost")
    start = starts[0 if outermost else -1] if starts else 0
    inside = {None, span, events[start].context.get("span_id") if starts else None}
    kept = events[:start]
    for event in events[start:]:
        if (parent := event.context.get("parent_span_id")) and parent in inside:
            inside.add(event.context.get("span_id"))
        if event.type not in ("text.delta", "message.completed") or event.context.get("span_id") not in inside:
            kept.append(event)
    return kept
