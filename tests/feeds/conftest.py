import pytest

from stream_alloc.readers.files import EventFile
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.text import TextFile


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        reading = Reading(**{"stream": "s"} | options)
        file = EventFile(TextFile(path, "input", reading.encoding, reading.known_streams), reading)
        events = list(file.events())
        read.remarks = file.tally.remarks()
        return events

    return read
