"""Reads LangChain's messages, whichever provider wrote them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import LLMResult

from .common import usage


def words_of(message: BaseMessage | str) -> tuple[str, str]:
    """Its text and its reasoning."""
    if isinstance(message, str):
        return message, ""
    text = reasoning = ""
    for block in message.content_blocks:
        if block["type"] == "text":
            text += block.get("text", "")
        elif block["type"] == "reasoning":
            reasoning += block.get("reasoning", "")
    return text, reasoning


def messages_of(value: Any) -> list[BaseMessage]:
    """The messages in a graph's state, an update of it, or a `Command`."""
    if isinstance(value, BaseMessage):
        return [value]
    if isinstance(value, Mapping):
        if value.get("role") in ("ai", "assistant") and isinstance(value.get("content"), (str, list)):
            return [AIMessage(value["content"], id=value.get("id"))]
        return messages_of(value.get("messages"))
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        return [AIMessage(value[1])] if value[0] in ("ai", "assistant") else []
    if isinstance(value, Sequence) and not isinstance(value, (str, bytes)):
        return [message for item in value for message in messages_of(item)]
    inner = getattr(value, "update" if hasattr(value, "goto") else "messages", None)
    return [] if inner is None else messages_of(inner)


def last_text(state: Any) -> Any:
    """A conversation is stood for by its last message, as the whole grows with every step."""
    messages = state.get("messages") if isinstance(state, Mapping) else None
    last = messages[-1] if isinstance(messages, list) and messages else state
    return str(last.text) if isinstance(last, BaseMessage) else last


def usage_of(message: BaseMessage, response: LLMResult) -> dict[str, int] | None:
    if counts := getattr(message, "usage_metadata", None):
        inputs, outputs = counts.get("input_token_details"), counts.get("output_token_details")
        # Anthropic's writes may be given only by how long they last.
        written = _detail(inputs, "cache_creation") or _detail(inputs, "5m_input_tokens", "1h_input_tokens")
        read, reasoning = _detail(inputs, "cache_read"), _detail(outputs, "reasoning")
        return usage(counts.get("input_tokens"), counts.get("output_tokens"), read, reasoning, written)
    if counts := (response.llm_output or {}).get("token_usage"):
        read = _detail(counts.get("prompt_tokens_details"), "cached_tokens")
        reasoning = _detail(counts.get("completion_tokens_details"), "reasoning_tokens")
        return usage(counts.get("prompt_tokens"), counts.get("completion_tokens"), read, reasoning)
    return None


def _detail(details: Mapping[str, int | None] | None, *names: str) -> int:
    """A service tier puts its name in front of a key, as in `flex_cache_read`."""
    return sum(count or 0 for key, count in (details or {}).items() if key.endswith(names))
