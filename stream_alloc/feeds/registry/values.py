"""A 32-bit float as the number that its writer meant: 1.0795, and not 1.0794999599456787."""

import struct
from typing import Final

_SINGLE: Final = struct.Struct("f")


def as_meant(single: float) -> float:
    for digits in range(6, 9):
        if _SINGLE.pack(shorter := float(f"{single:.{digits}g}")) == _SINGLE.pack(single):
            return shorter
    return single
