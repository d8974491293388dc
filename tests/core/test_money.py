from hypothesis import example, given
from hypothesis import strategies as st

from stream_alloc.core.money import float_text


@given(st.floats() | st.floats(1e-5, 1e17) | st.decimals(0, 10**6, places=4).map(float))
@example(1e-4)
@example(9.999999999999999e-05)
@example(999_999_999_999_999.9)
@example(1e16)
def test_a_float_is_written_as_repr_writes_it(number):
    """Remembered ids hold prices in this spelling."""
    assert float_text(number) == repr(number)
