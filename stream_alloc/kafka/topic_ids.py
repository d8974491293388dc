"""A request that aiokafka lacks."""

from io import BytesIO
from typing import Any, Final

from aiokafka.protocol.api import Request, RequestHeader_v2, RequestStruct, Response, ResponseHeader_v1
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, UnsignedVarInt32


class _NoTags:
    """Optional fields, of which we need none. aiokafka 0.14 and 0.15 each declare them in a way of their own."""

    def encode(self, tags: None) -> bytes:
        return b"\0"

    def decode(self, data: BytesIO) -> None:
        for _ in range(UnsignedVarInt32.decode(data)):
            UnsignedVarInt32.decode(data)
            data.read(UnsignedVarInt32.decode(data))


_TEXT: Final = CompactString("utf-8")
_NODES: Final = CompactArray(Int32)
_TAGS: Final = ("tags", _NoTags())
_TOPIC_ID: Final = (("id_high", Int64), ("id_low", Int64))


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("name", _TEXT),
                *_TOPIC_ID,
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        ("partition", Int32),
                        ("leader", Int32),
                        ("epoch", Int32),
                        ("replicas", _NODES),
                        ("in_sync", _NODES),
                        ("offline", _NODES),
                        _TAGS,
                    ),
                ),
                ("operations", Int32),
                _TAGS,
            ),
        ),
        ("operations", Int32),
        _TAGS,
    )


class _MetadataRequest(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    RESPONSE_TYPE = _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(*_TOPIC_ID, ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )

    def build_request_header(self, correlation_id: int, client_id: str) -> Any:
        return RequestHeader_v2(self, correlation_id=correlation_id, client_id=client_id)

    def parse_response_header(self, read_buffer: BytesIO) -> Any:
        return ResponseHeader_v1.decode(read_buffer)


class TopicIdsRequest(Request[_MetadataRequest]):  # type: ignore[misc]
    """Metadata version 10, the first with topic ids. Only its id tells a recreated topic from the old."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([(0, 0, topic, None) for topic in self._topics], False, False, False, None)
