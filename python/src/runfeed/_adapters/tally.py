"""Makes a run's usage add up to a framework's own total, which agents inside or beside each other may share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from .common import usage
from .spans import Spans

Total = TypeVar("Total")


@dataclass
class _Tally:
    reported: Counter[str]
    agents: int = 0


_tallies: dict[int, _Tally] = {}


@contextmanager
def counting(
    total: Total, read: Callable[[Total], Mapping[str, int]], spans: Spans, parent: Hashable
) -> Iterator[Counter[str]]:
    """Gives a counter to which the agent adds the tokens that it reports.

    The last agent to leave reports what else the total has gained: a rejected attempt's, or an unconnected agent's.
    """
    tally = _tallies.setdefault(id(total), _Tally(Counter(read(total))))
    tally.agents += 1
    try:
        yield tally.reported
    finally:
        tally.agents -= 1
        if tally.agents == 0:
            del _tallies[id(total)]
            if rest := Counter(read(total)) - tally.reported:
                spans.generation(None, {**usage(0, 0), **rest}, parent)
