"""This module writes Python values as JSON, and says where a value is that has no JSON form."""

from __future__ import annotations

import base64
import dataclasses
import datetime
import enum
import json
import math
import re
from collections import deque
from collections.abc import Mapping, Set
from decimal import Decimal
from pathlib import PurePath
from typing import Any
from uuid import UUID

from ._errors import EncodingError

# The server takes 256 levels, of which a batch uses a few around each event.
_MAX_DEPTH = 250
_SURROGATE = re.compile("[\ud800-\udfff]")
# Values of these packages, such as URLs, addresses and masked secrets, are written as `str()` shows them.
_PACKAGES_OF_TEXT_VALUES = ("pydantic", "pydantic_core", "ipaddress")

_quote = json.JSONEncoder(ensure_ascii=False).encode


class _UnencodableError(Exception):
    """Gathers the path on its way up, so that a value that can be encoded pays nothing for it."""

    def __init__(self, problem: str) -> None:
        self.problem = problem
        self.steps: list[str] = []


def encode_json(value: object, name: str = "value") -> str:
    """Gives compact JSON that can always be encoded as UTF-8. An `EncodingError`'s path begins with `name`."""
    try:
        text = _write(value, set())
    except _UnencodableError as error:
        steps = error.steps[::-1]
        path = name + "".join(steps[:20]) + ("…" if len(steps) > 20 else "")
        raise EncodingError(path, error.problem) from error.__cause__
    except RecursionError:
        raise EncodingError(name, "it is nested too deeply") from None
    return text if text.isascii() else _SURROGATE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _write(value: object, ancestors: set[int]) -> str:
    if isinstance(value, str):
        return _quote(value)
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        # Python refuses to print an integer of some thousand digits, and Decimal does not.
        return int.__repr__(value) if value.bit_length() < 2000 else str(Decimal(value))
    if isinstance(value, float):
        return float.__repr__(value) if math.isfinite(value) else "null"
    if id(value) in ancestors:
        raise _UnencodableError(f"this {type(value).__name__} contains itself")
    if len(ancestors) >= _MAX_DEPTH:
        raise _UnencodableError(f"it is nested more than {_MAX_DEPTH} levels deep")

    plain = value if isinstance(value, (dict, list, tuple)) else _simplify(value)
    ancestors.add(id(value))
    if isinstance(plain, dict):
        text = _write_object(plain, ancestors)
    elif isinstance(plain, (list, tuple)):
        text = _write_array(plain, ancestors)
    else:
        text = _write(plain, ancestors)
    ancestors.remove(id(value))
    return text


def _write_object(fields: dict[object, object], ancestors: set[int]) -> str:
    members: dict[str, str] = {}
    # A copy, since another thread may change the dictionary meanwhile.
    for key, value in list(fields.items()):
        name = _quote(key) if isinstance(key, str) else _write_key(key)
        if name in members:
            raise _UnencodableError(f"two of its keys are both written as {name}")
        try:
            members[name] = f"{name}:{_write(value, ancestors)}"
        except _UnencodableError as error:
            error.steps.append(f".{key}" if isinstance(key, str) and key.isidentifier() else f"[{key!r}]")
            raise
    return "{" + ",".join(members.values()) + "}"


def _write_array(items: list[object] | tuple[object, ...], ancestors: set[int]) -> str:
    written: list[str] = []
    try:
        for item in items:
            written.append(_write(item, ancestors))
    except _UnencodableError as error:
        error.steps.append(f"[{len(written)}]")
        raise
    return "[" + ",".join(written) + "]"


def _write_key(key: object) -> str:
    try:
        text = _write(key, set())
    except _UnencodableError:
        text = None
    if text is None or text[0] in "[{":
        raise _UnencodableError(f"a key of type {type(key).__name__} cannot be a name in JSON")
    return text if text[0] == '"' else f'"{text}"'


def _simplify(value: object) -> object:
    try:
        return _closest_json_value(value)
    except (_UnencodableError, RecursionError):
        raise
    except Exception as error:
        # The value's own code failed, as a model's serializer or a property may.
        raise _UnencodableError(f"reading this {type(value).__name__} raised {error!r}") from error


def _closest_json_value(value: Any) -> object:
    kind = type(value)
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, (Decimal, UUID, PurePath)):
        return str(value)
    if isinstance(value, (bytes, bytearray, memoryview)):
        return base64.b64encode(bytes(value)).decode()
    # Pydantic is known by its methods, so that the package need not import it.
    if hasattr(kind, "model_dump"):
        return value.model_dump()
    if hasattr(kind, "__fields__") and hasattr(kind, "dict"):
        return value.dict()
    if isinstance(value, BaseException):
        return _error_fields(value)
    if dataclasses.is_dataclass(kind):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set):
        return _in_order(value)
    if isinstance(value, (deque, range)):
        return list(value)
    has_own_text = any("__str__" in vars(base) for base in kind.__mro__[:-1])
    if kind.__module__.partition(".")[0] in _PACKAGES_OF_TEXT_VALUES and has_own_text:
        return str(value)
    name = kind.__qualname__ if kind.__module__ == "builtins" else f"{kind.__module__}.{kind.__qualname__}"
    raise _UnencodableError(f"the type {name} has no JSON form; convert it to a dict, a list or a string")


def _in_order(items: Set[Any]) -> list[object]:
    """A set's own order differs from one process to the next."""
    try:
        return sorted(items)
    except TypeError:
        return list(items)


def _error_fields(error: BaseException) -> dict[str, object]:
    fields: dict[str, object] = {"name": type(error).__name__, "message": str(error)}
    if isinstance(code := getattr(error, "code", None), (str, int)):
        fields["code"] = code
    if error.__cause__ is not None:
        fields["cause"] = error.__cause__
    return fields


def decode_json(text: bytes | str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise
    except ValueError:
        # Python refuses to read an integer of some thousand digits, and Decimal does not.
        return json.loads(text, parse_int=lambda digits: int(Decimal(digits)))
