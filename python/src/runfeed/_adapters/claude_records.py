"""Gives the Claude Agent SDK's messages back the form that Claude Code prints, which the server translates."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from claude_agent_sdk import types

_BLOCK_TYPES: dict[type, str] = {
    types.TextBlock: "text",
    types.ThinkingBlock: "thinking",
    types.ToolUseBlock: "tool_use",
    types.ToolResultBlock: "tool_result",
    types.ServerToolUseBlock: "server_tool_use",
    types.ServerToolResultBlock: "advisor_tool_result",
}


def record_of(message: types.Message) -> dict[str, Any] | None:
    """None for a message that says nothing about the agent's work."""
    match message:
        case types.StreamEvent():
            return {"type": "stream_event", "event": message.event, "parent_tool_use_id": message.parent_tool_use_id}
        case types.SystemMessage():
            return {**message.data, "type": "system", "subtype": message.subtype}
        case types.AssistantMessage():
            content = [_block(block) for block in message.content]
            body = {"id": message.message_id, "model": message.model, "usage": message.usage, "content": content}
            return _conversation("assistant", body, message.parent_tool_use_id, error=message.error, uuid=message.uuid)
        case types.UserMessage():
            given = message.content if isinstance(message.content, str) else [_block(b) for b in message.content]
            fields = {"tool_use_result": message.tool_use_result, "uuid": message.uuid, "origin": message.origin}
            return _conversation("user", {"content": given}, message.parent_tool_use_id, **fields)
        case types.ResultMessage():
            fields = asdict(message)
            fields["modelUsage"] = fields.pop("model_usage")
            return _given({"type": "result", **fields})
        case types.RateLimitEvent():
            return {"type": "rate_limit_event", "rate_limit_info": message.rate_limit_info.raw}
    return None


def _conversation(role: str, body: dict[str, Any], parent: str | None, **fields: object) -> dict[str, Any]:
    return {"type": role, "message": _given({"role": role, **body}), "parent_tool_use_id": parent, **_given(fields)}


def _block(block: types.ContentBlock) -> dict[str, Any]:
    return _given({"type": _BLOCK_TYPES.get(type(block), "unknown"), **asdict(block)})


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
