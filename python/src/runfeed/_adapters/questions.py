"""Asks all the questions of a paused framework at once, so that they can be answered in any order."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from typing import Any

from .._errors import QuestionTimeoutError
from .._run.base_run import BaseRun
from .._run.questions import ask_together
from .._waiting import Operation, run_async
from .common import to_data

# The `data` of an `input.requested`.
Question = dict[str, Any]


def ask_all(run: BaseRun, questions: list[Question], timeout: float | None, suspend: bool) -> Operation[list[Any]]:
    return ask_together(run._writer, [{**to_data(question), "suspend": suspend} for question in questions], timeout)


async def ask_or_none(
    run: BaseRun, questions: list[Question], timeout: float | None, suspend: bool = False
) -> list[Any]:
    """For a framework that goes on without an answer: a question that expires gives None."""

    async def ask_one(question: Question) -> Any:
        try:
            return (await run_async(ask_all(run, [question], timeout, suspend)))[0]
        except QuestionTimeoutError:
            return None

    return await asyncio.gather(*map(ask_one, questions))


def tool_question(call_id: str | None, name: str, arguments: object, **fields: object) -> Question:
    """Asks whether a tool may run, unless `fields` give another `kind` and `prompt`."""
    question = {"kind": "approval", "prompt": f"Run {name}?", "tool_call_id": call_id, "name": name}
    return {**question, "arguments": arguments, **{key: value for key, value in fields.items() if value}}


def is_approval(answer: object) -> bool:
    return answer is True or (isinstance(answer, Mapping) and answer.get("approved") is True)


def reason_of(answer: object) -> str | None:
    """What a person said with a refusal, for the model to read."""
    reason = (answer.get("reason") or answer.get("message")) if isinstance(answer, Mapping) else answer
    return reason if isinstance(reason, str) and reason else None
