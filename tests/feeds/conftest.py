import pytest

from stream_alloc.readers.files import EventFile, open_text
from stream_alloc.readers.reading import Reading


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        reading = Reading(**{"stream": "s"} | options)
        with open_text(str(path), reading, None) as text:
            file = EventFile(text, reading)
            events = list(file.events())
        read.said, read.skipped = "\n".join(file.tally.remarks()), file.tally.skipped
        read.remarks = file.tally.remarks()[len(file.tally.summary) :]
        return events

    return read
