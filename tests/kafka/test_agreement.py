import pytest

from tests.kafka.agreement import agree


@pytest.mark.slow
def test_our_reader_gives_what_librdkafka_gives_at_every_stage(site):
    seen = agree(site, logs=16)
    assert min(seen[what] for what in ("committed", "aborted", "rolls", "reads up to an open transaction")) >= 16
