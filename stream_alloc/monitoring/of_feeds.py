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
        feed_gaps_total="Times that messages may have been missed: a WebSocket's reconnect, a lost MQTT session, "
        "or records that a source topic dropped unread",
    ),
    **entries(
        "gauge",
        (),
        feed_connected="1 while the feed is ready: it reaches Kafka, and a source that does not fail to give events",
        feed_last_event_timestamp_seconds="When the feed last committed an event",
    ),
}
