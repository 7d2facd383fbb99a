"""Spans of time, from the forms that Python programs have times in."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import TypeAlias

from . import _native

Time: TypeAlias = str | datetime | date | timedelta | float

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Span:
    """Its ends are in nanoseconds since 1970, so "2h" means the same to every worker and on every pass."""

    since: int | None
    until: int | None
    field: str | None
    format: str | None

    @classmethod
    def of(cls, since: Time | None, until: Time | None, field: str | None, format: str | None) -> Span | None:
        if since is None and until is None:
            return None
        return cls(_nanoseconds(since), _nanoseconds(until), field, format)


def narrow(selection: _native.Selection, span: Span | None) -> _native.Selection:
    if span is None:
        return selection
    selection, unordered = selection.within(span)
    if unordered:
        others = f" and {len(unordered) - 1:,} more" if len(unordered) > 1 else ""
        warnings.warn(f"the times of {unordered[0]}{others} are not in order, so any record may belong", stacklevel=3)
    return selection


def _with_zone(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC)
    except OSError:
        # Windows knows no local time before 1970, or after 3000. The same day of another year stands in.
        return moment.replace(tzinfo=moment.replace(year=2000).astimezone().tzinfo)


def _nanoseconds(moment: Time | None) -> int | None:
    match moment:
        case None:
            return None
        case str():
            return _native.parse_time(moment)
        case datetime():
            # pandas' timestamps have nanoseconds, and their own idea of `astimezone`.
            plain = _with_zone(datetime.combine(moment.date(), moment.timetz()))
            return (plain - _EPOCH) // timedelta(microseconds=1) * 1000 + int(getattr(moment, "nanosecond", 0))
        case date():
            return _nanoseconds(datetime(moment.year, moment.month, moment.day))
        case timedelta():
            return time.time_ns() - abs(moment) // timedelta(microseconds=1) * 1000
        case int() | float() if abs(moment) < 1e11:
            return round(moment * 10**6) * 1000
        case int():
            return _native.parse_time(f"@{moment}")
    raise TypeError(f"a time must be text, a datetime, a date, a timedelta or a count since 1970, not {moment!r}")
