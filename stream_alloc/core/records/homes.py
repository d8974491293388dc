"""The home partition of a stream: where Java's default partitioner sends its name."""

from functools import lru_cache
from struct import iter_unpack
from typing import Final

_MIX: Final = 0x5BD1E995
_MASK: Final = 0xFFFFFFFF


@lru_cache(maxsize=16_384)
def home_partition(stream: str, partitions: int) -> int:
    return (murmur2(stream.encode()) & 0x7FFFFFFF) % partitions


def murmur2(data: bytes) -> int:
    whole = len(data) & ~3
    digest = 0x9747B28C ^ len(data)
    for (word,) in iter_unpack("<I", data[:whole]):
        word = word * _MIX & _MASK
        digest = (digest * _MIX ^ (word ^ word >> 24) * _MIX) & _MASK
    if whole < len(data):
        digest = (digest ^ int.from_bytes(data[whole:], "little")) * _MIX & _MASK
    digest = (digest ^ digest >> 13) * _MIX & _MASK
    return digest ^ digest >> 15
