"""The rules and their state. No I/O, no clock, no asyncio."""
