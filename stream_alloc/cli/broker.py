from contextlib import suppress
from pathlib import Path

import click
import platformdirs

from stream_alloc.cli.flags import Count
from stream_alloc.cli.help import command
from stream_alloc.cli.options import setting
from stream_alloc.cli.output import remark, say
from stream_alloc.core.errors import StreamAllocError
from stream_alloc.local_kafka.broker import Broker


@command("", "--port 9093 --dir ./kafka")
@setting("--port", type=Count(1, 65535), default=9092, help="The port on 127.0.0.1.")
@setting(
    "--dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where its data lives.  [default: the user's data folder]",
)
def broker(port: int, dir: Path | None) -> None:
    """Run a local Apache Kafka for trials, until Ctrl-C.

    The other commands find it by default. It needs Java 17, listens on loopback only, and keeps one copy of the data.
    """
    directory = dir or platformdirs.user_data_path("stream-alloc") / f"broker-{port}"
    remark([f"starting Kafka; its data and log are in {directory}"])
    with suppress(KeyboardInterrupt), Broker(directory, port) as kafka:
        say(f"Kafka is ready at {kafka.address}")
        assert kafka.process
        raise StreamAllocError(f"Kafka stopped with status {kafka.process.wait()}; see {kafka.log}")
