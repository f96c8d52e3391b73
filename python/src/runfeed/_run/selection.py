"""Decides which events a run's `events` option lets through, so that the others are not even sent."""

from __future__ import annotations

import re
from collections.abc import Callable

from .._drafts import LAST_TYPES, QUESTION_TYPES, quote
from .._errors import invalid_request

_ALIASES = {
    "started": "run.started",
    "complete": "run.completed",
    "error": "run.failed",
    "cancelled": "run.cancelled",
    "token": "text.delta",
    "step": "step.*",
    "custom": "custom:*",
}
_PRESETS = {
    "minimal": [],
    "chat": ["token"],
    "debug": ["token", "step", "progress", "checkpoint", "heartbeat"],
    "all": ["*"],
}
_ALWAYS = ["run.started", "run.resumed", *LAST_TYPES, *QUESTION_TYPES]
# The server has the list of types, and refuses a name of this shape that is not in it.
_NAME = re.compile(r"custom:(\*|[a-zA-Z_]\w*)|[a-z._]*\*|(\*|[a-z]+)(\.[a-z_]+)+|progress|checkpoint|heartbeat")
_RETRACTABLE = re.compile(r"\*|text|content|reasoning|tool|file|message\.(\*|completed)")


def compile_selection(selection: object, *, resumes: bool = False) -> Callable[[str], object] | None:
    """A test of an event's type, or None if all pass."""
    if selection is None:
        return None
    if isinstance(selection, str):
        if selection not in _PRESETS:
            raise invalid_request(f"There is no preset {quote(selection)}; the presets are {', '.join(_PRESETS)}.")
        selection = _PRESETS[selection]
    if not isinstance(selection, (list, tuple, set, frozenset)):
        raise invalid_request(f"Events are chosen by a preset or a list of names; got {quote(selection)}.")
    names = [_ALIASES.get(str(name), str(name)) for name in selection]
    for name in names:
        if not _NAME.fullmatch(name):
            raise invalid_request(
                f"There is no event {quote(name)}. Use a type such as tool.started, a pattern such as tool.*, "
                f"custom:<name>, or one of {', '.join(_ALIASES)}."
            )
    if any(_RETRACTABLE.match(name) for name in names):
        names.append("step.retracted")
    if resumes:
        names.append("checkpoint")
    return re.compile("|".join(re.escape(name).replace(r"\*", ".*") for name in names + _ALWAYS)).fullmatch
