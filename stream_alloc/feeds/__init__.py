"""Foreign input, translated into events."""
