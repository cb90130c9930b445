"""Quantities as people type them, spelt as on the command line. Each function names the field in its error."""

import math
import re
from datetime import timedelta
from fractions import Fraction
from numbers import Real

from ._errors import invalid

Time = float | str | timedelta
"""Seconds, or a text such as "80us"."""

_QUANTITY = re.compile(r"\+?((?:\d{1,3}(?:,\d{3})+|\d[\d_]*)(?:\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?\s*(.*)")
_BYTES = re.compile(r"(?:([kmgtpe])(i?))?(bytes?|bits?|b)?", re.IGNORECASE)
_SECOND = 10**9
_TIME_UNITS = {
    "ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": _SECOND, "sec": _SECOND,
    "m": 60 * _SECOND, "min": 60 * _SECOND, "h": 3600 * _SECOND, "d": 86400 * _SECOND,
}


def _split(field: str, value: object, remedy: str) -> tuple[Fraction, str]:
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip())):
        return Fraction(re.sub("[,_]", "", match[1]) + (match[2] or "")), match[3]
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return Fraction(str(value)), ""
    raise invalid(field, value, remedy)


def _int64(field: str, value: object, number: Fraction) -> int:
    if number >= 2**63:
        raise invalid(field, value, "that is too large; check its unit")
    return int(number)


def _scale(prefix: str | None, binary: object) -> int:
    return int((1024 if binary else 1000) ** ("kmgtpe".index(prefix.lower()) + 1)) if prefix else 1


def size(field: str, value: float | str) -> int:
    """Return bytes. A bare K, M or G is binary."""
    remedy = 'write a size like 4096, "4KiB" or "1.5GB"'
    number, unit = _split(field, value, remedy)
    match = _BYTES.fullmatch(unit)
    if not match or not match[1] and number.denominator != 1:
        raise invalid(field, value, remedy)
    if "bit" in unit.lower() or match[3] == "b" and unit != unit.lower():
        raise invalid(field, value, "that is in bits; a size is in bytes, with a capital B")
    return _int64(field, value, number * _scale(match[1], match[2] or not match[3]))


def rate(field: str, value: float | str) -> int:
    """Return bytes a second."""
    remedy = 'write a rate like "3GB/s" or "100Gbit/s", or bytes a second as a number'
    number, unit = _split(field, value, remedy)
    unit = re.sub("(/sec|/s|ps)$", "", unit, flags=re.IGNORECASE)
    if not (match := _BYTES.fullmatch(unit)):
        raise invalid(field, value, remedy)
    if match[3] == "b" and unit == unit.lower():
        raise invalid(field, value, "that could be bytes or bits; write B/s or bit/s")
    number *= Fraction(_scale(match[1], match[2]), 8 if match[3] == "b" or "bit" in unit.lower() else 1)
    if number < 1:
        raise invalid(field, value, "it must be at least a byte a second; for no limit, leave it out")
    return _int64(field, value, number)


def nanoseconds(field: str, value: Time) -> int:
    remedy = 'write a time like "250us" or "1.5s", or seconds as a number'
    number, unit = _split(field, value.total_seconds() if isinstance(value, timedelta) else value, remedy)
    if not isinstance(value, str) or not number and not unit:
        return _int64(field, value, Fraction(round(number * _SECOND)))
    if unit.lower() not in _TIME_UNITS:
        raise invalid(field, value, remedy)
    return _int64(field, value, number * _TIME_UNITS[unit.lower()])


def share(field: str, value: float | str) -> float:
    remedy = 'write a share like 0.01 or "1%"'
    number, unit = _split(field, value, remedy)
    if unit not in ("", "%"):
        raise invalid(field, value, remedy)
    return float(number / 100 if unit else number)
