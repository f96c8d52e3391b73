"""Reads the items of a response in the OpenAI Agents SDK."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any

from agents import Agent, ApplyPatchTool, ComputerTool, LocalShellTool, ShellTool, Usage

from .common import usage
from .spans import Spans

Item = dict[str, Any]

# The hooks of these tools are not told the call's id.
CALL_TYPES = {
    ShellTool: "shell_call",
    LocalShellTool: "local_shell_call",
    ComputerTool: "computer_call",
    ApplyPatchTool: "apply_patch_call",
}
# The hosted calls whose outcome is in the same item. That of any other is an item of its own.
_WHOLE_CALLS = ("web_search_call", "file_search_call", "code_interpreter_call", "image_generation_call", "mcp_call")


def is_local_call(item: Item, agent: Agent[Any]) -> bool:
    """Whether it asks for a tool that the SDK runs."""
    if item.get("type") == "shell_call":
        return any(isinstance(tool, ShellTool) and tool.executor for tool in agent.tools)
    return item.get("type") in ("function_call", "custom_tool_call", "mcp_approval_request", *CALL_TYPES.values())


def report_hosted_tool(spans: Spans, item: Item, parent: Hashable) -> None:
    """Tools that OpenAI runs get no hooks. Does nothing for an item that is not such a call or its outcome."""
    kind = item.get("type", "")
    name = kind.removesuffix("_output").removesuffix("_call")
    is_outcome = kind.endswith("_output")
    if not (is_outcome or kind.endswith("_call") or kind == "program"):
        return
    # A tool search has no call id, and its outcome follows it.
    key = (parent, name, item.get("call_id"))
    if not is_outcome:
        call_id = _first(item, "approval_request_id", "call_id", "id")
        spans.start(key, "tool", item.get("name") or name, arguments_of(item), parent=parent, tool_call_id=call_id)
    if is_outcome or kind in _WHOLE_CALLS:
        if item.get("error") or item.get("status") in ("failed", "incomplete"):
            spans.fail(key, str(item.get("error") or "The tool failed."))
        else:
            spans.complete(key, _first(item, "output", "outputs", "results", "result", "tools"))


def arguments_of(item: Item) -> Any:
    arguments = _first(item, "arguments", "action", "actions", "operation", "queries", "code", "input")
    try:
        return json.loads(arguments) if isinstance(arguments, str) else arguments
    except ValueError:
        return arguments


def parts_of(items: list[Item], kind: str) -> list[Item]:
    chosen = [item for item in items if item.get("type") == kind]
    return [part for item in chosen for part in (*(item.get("summary") or ()), *(item.get("content") or ()))]


def words_of(items: list[Item], kind: str) -> str:
    return "".join(part.get("text") or part.get("refusal") or "" for part in parts_of(items, kind))


def tokens_of(counts: Usage) -> dict[str, int]:
    return usage(
        counts.input_tokens,
        counts.output_tokens,
        counts.input_tokens_details.cached_tokens,
        counts.output_tokens_details.reasoning_tokens,
        getattr(counts.input_tokens_details, "cache_write_tokens", 0),
    )


def field_of(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else getattr(value, name, None)


def _first(item: Item, *names: str) -> Any:
    return next((item[name] for name in names if item.get(name) is not None), None)
