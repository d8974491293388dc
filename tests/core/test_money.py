from decimal import Context, Decimal

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stream_alloc.core.money import float_text, step_of


@given(st.floats() | st.floats(1e-5, 1e17) | st.decimals(0, 10**6, places=4).map(float))
@example(1e-4)
@example(9.999999999999999e-05)
@example(999_999_999_999_999.9)
@example(1e16)
def test_a_float_is_written_as_repr_writes_it(number):
    """Remembered ids hold prices in this spelling."""
    assert float_text(number) == repr(number)


@pytest.mark.parametrize(
    ("step", "number", "down", "up"),
    [
        ("0.1", 0.1 + 0.2, 3, 3),
        ("0.1", Decimal("0.30000000000000004"), 3, 3),
        ("0.1", 0.7 - 0.4, 3, 3),
        ("0.1", sum([0.1] * 1000), 1000, 1000),
        ("0.000001", 0.07 / 1000, 70, 70),
        ("0.1", 0.300000000001, 3, 4),  # twelve digits were written on purpose
        ("1", Decimal("1000000000000000.5"), 10**15, 10**15 + 1),
        ("1", 1e-20, 0, 1),
    ],
)
def test_the_noise_of_floats_is_no_part_of_a_step(step, number, down, up):
    assert (step_of(Decimal(step)).round_down(number), step_of(Decimal(step)).round_up(number)) == (down, up)


def test_every_price_per_thousand_is_a_whole_number_of_millionths():
    step = step_of(Decimal("0.000001"))
    assert all(step.round_up(mills / 1000 / 1000) == mills for mills in range(1, 20_000))


@given(st.sampled_from(["0.01", "0.25", "1", "5", "0.000001"]), st.integers(-2000, 2000) | st.integers())
@example("0.01", -1)
def test_an_amount_of_either_sign_is_written_as_its_decimal(size, steps):
    step = step_of(Decimal(size))
    assert step.text(steps) == f"{Context(prec=99).multiply(Decimal(size), steps):f}"
    assert step.parse(step.text(steps)) == steps
