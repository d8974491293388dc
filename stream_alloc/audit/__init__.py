"""Replays the events and checks what the workers committed."""
