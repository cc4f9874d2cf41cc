"""Numbers as a reader wants them: as many digits as their precision supports."""

import math
from typing import Any

from survpipe.reports.cells import Numeral, composite
from survpipe.reports.conventions import conventions

MISSING = "–"
_NOT_ESTIMABLE = "not estimable"
NOT_REACHED = "not reached"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DIGITS = 12
_LEAST_SHARE, _ROUNDING = 1e-6, 1e-12


def exists(value: Any) -> bool:
    """Whether `value` is a finite number. NaN comes back from JSON as None."""
    return value is not None and math.isfinite(value)


def fixed(value: Any, decimals: int) -> str:
    """`value` rounded to `decimals` places, or to tens or hundreds where that is negative."""
    if not exists(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, MISSING)
    rounded = round(float(value), decimals) + 0.0
    if rounded and not 1e-4 <= abs(rounded) < 1e9:
        digits = min(max(decimals + _magnitude(rounded), 0), _MOST_DIGITS)
        mantissa, exponent = f"{value:.{digits}e}".split("e")
        power = str(int(exponent)).translate(_SUPERSCRIPTS)
        return Numeral.of(f"{mantissa.replace('-', '−')}×10{power}", value)
    return Numeral.of(f"{rounded:,.{min(max(decimals, 0), _MOST_DIGITS)}f}".replace("-", "−"), value)


def number(value: Any, digits: int = 3) -> str:
    """`digits` significant digits, but every digit before the point."""
    if not exists(value) or value == 0:
        return fixed(value, 0)
    return fixed(value, _decimals(float(f"{value:.{digits - 1}e}"), digits))


def observed(value: Any, digits: int = 5) -> str:
    """A value from the data or the config, such as a time, with no trailing zeros."""
    mantissa, times, power = number(value, digits).partition("×")
    text = (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + times + power
    return Numeral.of(text, value) if exists(value) else text


def whole(value: Any) -> str:
    return fixed(value, 0)


def percent(share: Any, decimals: int = 1) -> str:
    """A share that is not quite 0 or 1 never reads 0% or 100%."""
    return _signed(_unsigned_percent(share, decimals))


def level_text(level: float) -> str:
    """'95%', '97.5%'."""
    return Numeral.of(f"{observed(100 * level, 8)}%", level)


def p_value(p: Any) -> str:
    """Two significant digits, or the decimals that were asked for. More where rounding would land on 0.05."""
    if not exists(p):
        return MISSING
    digits = conventions().settings.p_digits
    decimals = digits or (2 if p >= 0.0995 else 3)
    least = 10.0**-decimals
    if p < least or p > 1 - least:
        sign, bound = ("<", f"{least:.{decimals}f}") if p < least else (">", f"{1 - least:.{decimals}f}")
        return Numeral.of(sign + bound, p, f'[{sign}{bound}]"{sign}{bound}";0.{"0" * decimals}')
    if round(p, decimals) == 0.05:
        decimals = max(decimals, 4)
    return Numeral.of(f"{p:.{decimals}f}", p)


def p_clause(p: Any) -> str:
    """'p = 0.021', 'p < 0.001'."""
    text = p_value(p)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def with_error(value: Any, error: Any, digits: int = 2) -> tuple[str, str]:
    """An estimate and its standard error, both to the error's first few digits."""
    if not exists(error) or error <= 0:
        return number(value), fixed(error, 0)
    decimals = _decimals(error, digits)
    return fixed(value, decimals), fixed(error, decimals or min(0, 2 - _magnitude(error)))


def with_limits(value: Any, lower: Any, upper: Any) -> tuple[str, str, str]:
    """An estimate and its limits, to the second digit of the distance to the nearer limit."""
    gaps = [
        abs(limit - value) for limit in (lower, upper) if exists(limit) and exists(value) and limit != value
    ]
    if not gaps:
        return number(value), number(lower), number(upper)
    gap = min(gaps)

    positive = exists(lower) and lower > 0

    def text(item: Any) -> str:
        if not exists(item) or item == 0:
            return fixed(item, 0)
        magnitude = _magnitude(item)
        # Tens and hundreds are rounded away only after the third digit.
        decimals = max(1 - _magnitude(gap), min(2 if positive else 0, 2 - magnitude))
        if abs(item) > 100 * max(gap, abs(value)):
            decimals = min(decimals, 2 - magnitude)
        # A limit close to zero keeps its sign, and in a positive range its second digit.
        if positive or not round(item, decimals):
            decimals = max(decimals, positive - magnitude)
        return fixed(item, decimals)

    return text(value), text(lower), text(upper)


def interval(value: Any, lower: Any, upper: Any, sides: str = "two") -> str:
    """'0.59 (0.42 to 0.82)', or '0.59 (≥ 0.45)' where `sides` is lower."""
    return _bracketed(*with_limits(value, lower, upper), sides=sides)


def percent_interval(share: Any, lower: Any, upper: Any, sides: str = "two") -> str:
    """'41.5% (33.0 to 49.8)'."""
    if lower == upper:
        return percent(share)
    value, lower, upper = percents(share, lower, upper)
    return _bracketed(_signed(value), lower, upper, sides)


def percents(*shares: Any) -> list[str]:
    """Shares as percentages to a common number of places, without the sign."""
    decimals = _percent_decimals(1, shares[0])
    # The places that keep an estimate off 0% or 100% would be false precision in a limit far from it.
    far = [exists(share) and exists(shares[0]) and abs(share - shares[0]) > 0.1 for share in shares]
    return [
        _unsigned_percent(share, 1 if is_far else decimals) for share, is_far in zip(shares, far, strict=True)
    ]


def count_with_share(count: Any, share: Any, decimals: int = 0) -> str:
    """'64 (93%)'."""
    return composite("{n} ({share})", n=whole(count), share=percent(share, decimals))


def step_times(*times: Any, missing: str = NOT_REACHED) -> list[str]:
    """A quantile of a step curve and its limits, each of which exists only if a curve falls that far.

    These are times from the data, so they are shown as recorded, unless that would be too many digits.
    """
    recorded = all(math.isclose(round(time, 1), time, rel_tol=1e-12) for time in times if exists(time))
    if recorded:
        texts = [observed(time, _MOST_DIGITS) for time in times]
    else:
        texts = list(with_limits(*times)) if len(times) == 3 else [number(time) for time in times]
    if len(times) == 3 and exists(times[0]) and not exists(times[1]):
        # The curve fell that far, so its lower limit is undefined rather than too high.
        missing = _NOT_ESTIMABLE
    return [text if exists(time) else missing for time, text in zip(times, texts, strict=True)]


def step_interval(time: Any, lower: Any, upper: Any, missing: str = NOT_REACHED) -> str:
    """'426 (345 to not reached)'."""
    return (
        _bracketed(*step_times(time, lower, upper, missing=missing))
        if any(map(exists, (time, lower, upper)))
        else missing
    )


def _bracketed(value: str, lower: str, upper: str, sides: str = "two") -> str:
    if lower == upper == MISSING:
        return value
    inside = {"lower": "≥ {lower}", "upper": "≤ {upper}"}.get(sides, "{lower} to {upper}")
    if lower == upper == _NOT_ESTIMABLE:
        inside = "{lower}"
    return composite(f"{{estimate}} ({inside})", estimate=value, lower=lower, upper=upper)


def _unsigned_percent(share: Any, decimals: int) -> str:
    if not exists(share):
        return MISSING
    if _ROUNDING < share < _LEAST_SHARE or 1 - _LEAST_SHARE < share < 1 - _ROUNDING:
        sign, bound = ("<", _LEAST_SHARE) if share < 0.5 else (">", 1 - _LEAST_SHARE)
        text = f"{sign}{100 * bound:.4f}"
        return Numeral.of(text, share, f'[{sign}{bound:.6f}]"{text}%";0.0000%')
    text = fixed(100 * share, _percent_decimals(decimals, share))
    return Numeral.of(text, share, Numeral.of(f"{text}%", share).pattern)


def _signed(percentage: str) -> str:
    return (
        Numeral.of(f"{percentage}%", percentage.value, percentage.pattern)
        if isinstance(percentage, Numeral)
        else percentage
    )


def _percent_decimals(least: int, share: Any) -> int:
    distance = 100 * min(abs(share), abs(1 - share)) if exists(share) else 0
    return min(max(least, -_magnitude(distance)), 4) if distance > 100 * _ROUNDING else least


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _decimals(value: float, digits: int) -> int:
    decimals = digits - 1 - _magnitude(value)
    return decimals if abs(value) >= 1e8 else max(decimals, 0)
