"""Money is a whole number of steps. Floats are for thresholds and values only."""

from decimal import Context, Decimal
from functools import lru_cache
from math import ceil
from typing import Final

from msgspec import json

EXACT: Final = Context(prec=160)  # enough for the product of any two numbers that are read
_ENCODE: Final = json.Encoder().encode
# Noise is at most one part in so many of the number, and of a step.
_NOISE_IN_NUMBER: Final = 10**13
_NOISE_IN_STEP: Final = 1000
_SMALL: Final = 1000  # steps: most bids and costs


class Step:
    """The unit in which a budget is counted: converts between decimals and numbers of steps."""

    __slots__ = ("_decimals", "_digits", "_scale", "_small", "_tails", "per_unit")

    def __init__(self, size: Decimal) -> None:
        numerator, denominator = size.as_integer_ratio()
        self._decimals = 0
        while 10**self._decimals % denominator:
            self._decimals += 1
        self._scale: int = 10**self._decimals
        self._digits: int = numerator * self._scale // denominator
        self.per_unit = denominator / numerator
        # For cents and their like, looking the decimals up is much quicker than writing them.
        self._tails = [f".{part:0{self._decimals}}" for part in range(self._scale)] if 0 < self._decimals <= 3 else []
        self._small = [self._written(steps) for steps in range(_SMALL if self._tails else 1)]

    def text(self, steps: int) -> str:
        return self._small[steps] if 0 <= steps < len(self._small) else self._written(steps)

    def _written(self, steps: int) -> str:
        if steps < 0:
            return "-" + self._written(-steps)
        scaled = steps * self._digits
        if self._tails:
            return str(scaled // self._scale) + self._tails[scaled % self._scale]
        digits = str(scaled)
        decimals = self._decimals
        if not decimals:
            return digits
        if len(digits) <= decimals:
            digits = digits.zfill(decimals + 1)
        return f"{digits[:-decimals]}.{digits[-decimals:]}"

    def parse(self, text: str) -> int:
        """The inverse of `text`."""
        return int(text.replace(".", "")) // self._digits

    def round_up(self, number: float | Decimal) -> int:
        """Steps in the number that was meant: 0.07 is 7 cents, though the float lies above that."""
        if isinstance(number, float):
            scaled = number * self._scale
            if scaled < 1e12:
                nearest = int(scaled + 0.5)
                if nearest / self._scale == number:
                    return -(-nearest // self._digits)
                if abs(scaled - nearest) > 1e-3 + scaled * 1e-12:
                    return -(-ceil(scaled) // self._digits)
        steps, rest = self._divide(number)
        return steps + (rest > 0)

    def round_down(self, number: float | Decimal) -> int:
        return self._divide(number)[0]

    def _divide(self, number: float | Decimal) -> tuple[int, int]:
        """Whole steps and a rest, which is 0 where it is only the noise of a floating-point program."""
        numerator, denominator = as_written(number).as_integer_ratio()
        whole, step = numerator * self._scale, denominator * self._digits
        steps, rest = whole // step, whole % step
        miss = min(rest, step - rest)
        if miss and miss * _NOISE_IN_NUMBER <= whole and miss * _NOISE_IN_STEP <= step:
            return steps + (miss != rest), 0
        return steps, rest


def float_text(number: float) -> str:
    """What `repr` gives, several times faster. The two differ only in how they write exponents."""
    return _ENCODE(number).decode() if 1e-4 <= number < 1e15 else repr(number)


def as_written(number: float | Decimal) -> Decimal:
    return Decimal(float_text(number)) if isinstance(number, float) else number


@lru_cache(maxsize=256)
def step_of(size: Decimal) -> Step:
    return Step(size)


def plain(number: Decimal) -> str:
    """A decimal with no exponent and no trailing zeros."""
    text = format(number, "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def money_text(money: Decimal) -> str:
    """Exact, and with cents at least."""
    whole, _, decimals = (plain(money) if money else "0").partition(".")
    return f"{whole}.{decimals.ljust(2, '0')}"


def without_noise(number: float) -> Decimal:
    """15 digits drop the noise of a product of floats."""
    return Decimal(f"{number:.15g}")
