import dataclasses
import datetime as dt
import enum
import json
import pickle
from collections import deque
from decimal import Decimal
from pathlib import PurePosixPath
from types import MappingProxyType
from typing import Any
from uuid import UUID

import pydantic
import pytest

from runfeed import _errors
from runfeed._encoding import encode_json


class Colour(enum.Enum):
    RED = "red"


class Word(str, enum.Enum):
    YES = "yes"


class Level(enum.IntEnum):
    HIGH = 3


@dataclasses.dataclass
class Point:
    x: int
    tags: set


class Order(pydantic.BaseModel):
    price: Decimal
    picture: bytes
    link: pydantic.AnyUrl
    password: pydantic.SecretStr
    extra: Any = None


class Broken(pydantic.BaseModel):
    @pydantic.model_serializer
    def fail(self):
        raise ValueError("no")


ORDER = Order(price="1.10", picture=b"\xff", link="http://example.com/a", password="hunter2")
SHARED = [1]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"b": [1, 2.5, None, True], "a": ("é\n",)}, '{"b":[1,2.5,null,true],"a":["é\\n"]}'),
        (Point(1, {"b", "a"}), '{"x":1,"tags":["a","b"]}'),
        (ORDER, '{"price":"1.10","picture":"/w==","link":"http://example.com/a","password":"**********","extra":null}'),
        (dt.datetime(2026, 1, 2, 3, 4, 5, tzinfo=dt.timezone.utc), '"2026-01-02T03:04:05+00:00"'),
        ([dt.date(2026, 1, 2), dt.time(3, 4), dt.timedelta(minutes=1)], '["2026-01-02","03:04:00",60.0]'),
        ([Decimal("0.10"), PurePosixPath("/a")], '["0.10","/a"]'),
        (UUID(int=1), '"00000000-0000-0000-0000-000000000001"'),
        ([Colour.RED, Word.YES, Level.HIGH], '["red","yes",3]'),
        ([b"\x00\xff", bytearray(b"a"), memoryview(b"a")], '["AP8=","YQ==","YQ=="]'),
        ([frozenset({2, 1}), deque([1]), MappingProxyType({"a": 1})], '[[1,2],[1],{"a":1}]'),
        ([float("nan"), float("inf"), -float("inf")], "[null,null,null]"),
        ({"\ud83d": "😀\udc00\x00"}, '{"\\ud83d":"😀\\udc00\\u0000"}'),
        pytest.param([2**64 + 1, -(10**5000)], f"[18446744073709551617,-1{'0' * 5000}]", id="big integers"),
        ({1: 0, None: 0, Colour.RED: 0, dt.date(2026, 1, 2): 0}, '{"1":0,"null":0,"red":0,"2026-01-02":0}'),
        ([SHARED, SHARED], "[[1],[1]]"),
        (ValueError("bad"), '{"name":"ValueError","message":"bad"}'),
    ],
    ids=lambda value: type(value).__name__,
)
def test_writes(value, expected):
    assert encode_json(value) == expected


def test_a_set_of_mixed_types_keeps_its_items():
    assert set(json.loads(encode_json({1, "a"}))) == {1, "a"}


def cycle():
    point = Point(1, [])
    point.tags.append(point)
    return point


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"a": [0, {"b c": object()}]}, r"data\.a\[1\]\['b c'\]: the type object has no JSON form"),
        (ORDER.model_copy(update={"extra": 1j}), r"data\.extra: the type complex"),
        ([Point], r"data\[0\]: the type type"),
        ({"tokens": (n for n in [])}, r"data\.tokens: the type generator"),
        (cycle(), r"data\.tags\[0\]: this Point contains itself"),
        ({"a": {(1, 2): 0}}, r"data\.a: a key of type tuple"),
        ({1: "a", "1": "b"}, 'two of its keys are both written as "1"'),
        (nested(5000), "nested"),
        ([Broken()], r"data\[0\]: reading this Broken raised"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_names_what_it_cannot_write(value, message):
    with pytest.raises(_errors.EncodingError, match=message) as caught:
        encode_json(value, "data")
    assert caught.value.code == "invalid_event"


@pytest.mark.parametrize(
    "error",
    [
        _errors.RunfeedError.from_problem({"code": "rate_limited", "detail": "Slow down.", "retry_after": 2}),
        _errors.EncodingError("data", "no"),
        _errors.FeedClosedError(),
        _errors.FlushTimeoutError(2, 0.5),
        _errors.RunEndedError("r", "cancelled", {"data": {"reason": "Enough"}}),
    ],
)
def test_an_error_can_be_sent_to_another_process(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
