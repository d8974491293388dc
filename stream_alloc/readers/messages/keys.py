"""Which key of a JSON object holds which field."""

from functools import lru_cache
from typing import Final

from stream_alloc.readers.reading import ALIASES, simplified

Named = tuple[tuple[str, str], ...]  # (field, key), from --map
CLOCK: Final = "clock"  # stands for the field that holds the time of day, where `ts` holds a date


def field_keys(keys: tuple[str, ...], named: Named) -> dict[str, str]:
    """The key that the user named, else the field's own name, else a usual one. Callers must not change it.

    Any other key stands for itself, so that the fields of fills and leases reach the core as they are.
    """
    short = len(keys) <= 64 and sum(map(len, keys)) <= 2000  # what is cached must be bounded
    return (_find if short else _find.__wrapped__)(keys, named)


@lru_cache(maxsize=64)
def _find(keys: tuple[str, ...], named: Named) -> dict[str, str]:
    chosen = dict(named)
    if "+" in chosen.get("ts", "") and chosen["ts"] not in keys:
        chosen["ts"], _, chosen[CLOCK] = chosen["ts"].partition("+")
    free = {simplified(key): key for key in keys if key not in chosen.values()}
    free |= {key: key for key in keys if key in ALIASES and key not in chosen.values()}
    if "ts" not in chosen and not free.keys() & {"ts", "timestamp", "datetime"} and {"date", "time"} <= free.keys():
        chosen[CLOCK] = free["time"]
    present = {*free, *chosen}
    # Where the message has its own offer, a usual name such as "last" must not override it.
    own_offer = present & {"price", "bid", "ask", "filled"} or (
        "value" in present and present & {"weight", "cost", "type"}
    )
    prices = () if chosen.keys() & {"bid", "ask"} else ALIASES["price"][: 1 if own_offer else None]
    for field, aliases in (ALIASES | {"price": prices}).items():
        for alias in aliases:
            if alias in free:
                chosen.setdefault(field, free[alias])
    taken = {*ALIASES, CLOCK, *chosen, *chosen.values()}
    return {field: key for field, key in chosen.items() if key in keys} | {key: key for key in keys if key not in taken}
