"""Keeps the run's text equal to what a framework makes of a model's answer."""

from __future__ import annotations

import time
import uuid
from collections.abc import Hashable, Mapping

from .spans import Spans, Withdrawable


class Answer(Withdrawable):
    """One attempt at a model call, inside the span `parent`. One thread at a time may call it.

    Its words have a step of their own, so that they can be withdrawn alone. An `aside`, which is what a sub-agent says,
    is only that step's output.
    """

    def __init__(self, spans: Spans, model: str | None, parent: Hashable = None, *, aside: bool | None = None) -> None:
        spans.withdraw_broken()
        self.model = model
        self.text = self.reasoning = ""
        self.is_aside = spans.is_in_tool(parent) if aside is None else aside
        self._spans = spans
        self._parent = parent
        self._began = time.monotonic()
        self._name = ""
        self._context: dict[str, str] = {}
        # The id of the message that is being written.
        self._message_id: str | None = None

    def open(self) -> None:
        """Starts the step, which otherwise waits for the first word."""
        if not self._context:
            self._name = self.model or "message"
            kind = "model" if self.model else "message"
            self._spans.start(self, "step", self._name, parent=self._parent, kind=kind)
            self._context = self._spans.context(self)

    def write(self, text: str = "", reasoning: str = "") -> None:
        if not text and not reasoning:
            return
        self.open()
        self.text += text
        self.reasoning += reasoning
        if not self.is_aside:
            self.is_shown = True
            self._message_id = self._message_id or uuid.uuid4().hex
            context = {**self._context, "message_id": self._message_id}
            self._spans.reasoning(reasoning, **context)
            self._spans.text(text, **context)

    def settle(self, text: str, reasoning: str | None = None) -> None:
        """Takes the final words: adds what was not streamed, or replaces what was."""
        if not text.startswith(self.text):
            self.withdraw("The answer was replaced.")
        if reasoning and reasoning.startswith(self.reasoning):
            self.write(reasoning=reasoning[len(self.reasoning) :])
        self.write(text[len(self.text) :])
        if self not in self._spans:
            self._end_message()

    def say(self, text: str, reasoning: str | None = None) -> None:
        self.settle(text, reasoning)
        self.end()

    def cite(self, url: str | None, title: str | None, vendor: object) -> None:
        source = {"context_id": uuid.uuid4().hex, "url": url, "title": title, "vendor": vendor}
        self._spans.emit("context.created", source, self if self in self._spans else self._parent)

    def count(self, tokens: Mapping[str, int] | None) -> None:
        """Reports the call. Its tokens count even if its words are withdrawn."""
        self._spans.generation(self.model, tokens, self if self in self._spans else self._parent, self._began)

    def end(self) -> None:
        self._spans.complete(self)

    def fail(self, error: BaseException | str) -> None:
        """What it has said is withdrawn once the work goes on, and stays if the error reaches the caller."""
        self._spans.fail(self, error)

    def withdraw(self, reason: str) -> None:
        """Takes the words back, also after the end."""
        self._end_message()
        if self.is_shown:
            self._spans.retract(self._context, reason, self._name)
        self.text = self.reasoning = ""
        self.is_shown = False

    def on_end(self) -> object:
        self._end_message()
        return (self.text or None) if self.is_aside else None

    def _end_message(self) -> None:
        if self._message_id:
            self._spans.end_message(**{**self._context, "message_id": self._message_id})
            self._message_id = None
