"""Metrics of a feed."""

from typing import Final

from stream_alloc.monitoring.entries import entries

FEED: Final = {
    **entries(
        "counter", ("outcome",), feed_messages_total="Messages or rows that became no event, by what became of them"
    ),
    **entries(
        "counter",
        (),
        feed_events_total="Events that Kafka has committed",
        feed_reconnects_total="Connections to the source or to Kafka that were lost",
    ),
    **entries(
        "gauge",
        (),
        feed_connected="1 while the feed is connected to both its source and Kafka",
        feed_last_event_timestamp_seconds="When the feed last committed an event",
    ),
}
