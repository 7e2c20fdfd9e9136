"""Numbers written with only the digits that are known."""

import math

_LEAST_DIGITS = 2  # one digit would round by up to a third


def known_digits(value: float, error: float | None, most: int) -> int:
    """Return how many significant digits of `value` reach down to the first one of its `error`."""
    if not (error and value and math.isfinite(value)) or math.isnan(error):
        return most
    if math.isinf(error):
        return _LEAST_DIGITS
    digits = 1 + math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(error)))
    return min(max(digits, _LEAST_DIGITS), most)


def written(value: float, digits: int, zeros: bool = False) -> str:
    """Write so many significant digits, with no exponent for a number of everyday size."""
    if zeros and "e" not in (text := f"{value:#.{digits}g}"):
        return text.rstrip(".")
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 7)}g}"


def percent(share: float) -> str:
    """Write a share with two digits, or with more rather than round it to the whole."""
    digits = next((n for n in range(2, 7) if written(100 * share, n) != "100"), 3)
    return f"{written(100 * share, digits)} %"


def known(value: float, error: float | None, most: int) -> str:
    """Write the digits of `value` that its `error` leaves, and at `most` so many."""
    return written(value, known_digits(value, error, most))


def interval(low: float, high: float, most: int) -> str:
    """Write an interval rounded outwards, so that its ends differ and it is never too narrow."""
    if not 0 < low <= high < math.inf:
        return f"{low:.{_LEAST_DIGITS}g} to {high:.{_LEAST_DIGITS}g}"
    digits = known_digits(high, (high - low) / 2, most)
    below, above = (10.0 ** (math.floor(math.log10(end)) + 1 - digits) for end in (low, high))
    low, high = below * (math.ceil(low / below) - 1), above * (math.floor(high / above) + 1)
    return f"{written(low, digits, zeros=True)} to {written(high, digits, zeros=True)}"
