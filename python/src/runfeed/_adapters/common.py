"""Helps the framework integrations to import their framework, find their run and word its values."""

from __future__ import annotations

import dataclasses
import enum
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._errors import RunfeedError
from .._run.base_run import current_run

if TYPE_CHECKING:
    from .._run.base_run import BaseRun

_log = logging.getLogger("runfeed")

_LONGEST_TEXT = 8192
_DEEPEST_VALUE = 32


@contextmanager
def requires(package: str, extra: str) -> Iterator[None]:
    """Wraps a framework's imports, so that their failure says what to install."""
    try:
        yield
    except ImportError as error:
        message = f"This integration needs {package}. In a clone of Runfeed: pip install './python[{extra}]' ({error})"
        raise ImportError(message, name=error.name) from error


def resolve_run(run: BaseRun | None) -> BaseRun:
    """The run that was given, or else the current one."""
    if found := run or current_run():
        return found
    raise RunfeedError("invalid_request", "There is no current run. Call this inside `with feed.run()`, or pass run=.")


def to_data(value: object, _outer: tuple[int, ...] = ()) -> Any:
    """Makes any value encodable. What has no JSON form becomes the name of its type."""
    if value is None or isinstance(value, (str, int, float, bytes)):
        return value
    # Not `repr`, which may show a client's credentials to whoever reads the run.
    placeholder = f"<{type(value).__name__}>"
    if id(value) in _outer or len(_outer) > _DEEPEST_VALUE:
        return placeholder
    path = (*_outer, id(value))
    try:
        if isinstance(value, Mapping):
            return {str(to_data(key, path)): to_data(item, path) for key, item in value.items()}
        if isinstance(value, (list, tuple, set, frozenset)):
            return [to_data(item, path) for item in value]
        if isinstance(value, enum.Enum):
            return to_data(value.value, path)
        if isinstance(value, BaseException):
            return describe_error(value)
        if hasattr(value, "model_dump"):
            return to_data(value.model_dump(), path)
        if dataclasses.is_dataclass(value):
            return {f.name: to_data(getattr(value, f.name), path) for f in dataclasses.fields(value)}
        if hasattr(value, "isoformat"):
            return str(value.isoformat())
        if type(value).__module__.partition(".")[0] in ("decimal", "uuid", "pathlib"):
            return str(value)
    except Exception:
        _log.debug("Could not read a %s", placeholder, exc_info=True)
    return placeholder


def describe_error(error: BaseException | str) -> dict[str, Any]:
    """An event's `error`. It has no traceback, since events reach browsers."""
    if isinstance(error, str):
        return {"message": error[:_LONGEST_TEXT]}
    name = type(error).__name__
    described: dict[str, Any] = {"message": str(error)[:_LONGEST_TEXT] or name, "name": name}
    code = getattr(error, "code", None)
    return {**described, "code": code} if isinstance(code, (str, int)) else described


def usage(
    input_tokens: int | None,
    output_tokens: int | None,
    cached_input_tokens: int | None = 0,
    reasoning_tokens: int | None = 0,
    cache_write_tokens: int | None = 0,
) -> dict[str, int]:
    """Input includes the tokens read from a cache and written to it, and output the reasoning ones."""
    return {
        "input_tokens": input_tokens or 0,
        "output_tokens": output_tokens or 0,
        "cached_input_tokens": cached_input_tokens or 0,
        "reasoning_tokens": reasoning_tokens or 0,
        **({"cache_write_tokens": cache_write_tokens} if cache_write_tokens else {}),
    }
