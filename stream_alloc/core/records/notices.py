"""Notices: what happened that is no answer to an offer. `offset` is that of the record that showed it."""

from typing import Any

Notice = dict[str, Any]


def window_result(type: str, offset: int, *, result: dict[str, Any], note: str | None) -> Notice:
    """`window_closed` or `window_amended`."""
    return {"v": 1, "type": type, "offset": offset, **result, "note": note}


def silence(type: str, offset: int, *, budget: str, id: str | int, amount: str, window: str | None) -> Notice:
    """`bid_expired`, `order_overdue` or `lease_unaccounted`."""
    name = "order" if type == "order_overdue" else "id"
    return {"v": 1, "type": type, "offset": offset, "budget": budget, name: id, "amount": amount, "window": window}


def command_applied(offset: int, *, budget: str, revision: int, command: str, floor_note: str | None) -> Notice:
    return _command("command_applied", offset, budget, revision, command) | {"floor_note": floor_note}


def command_refused(offset: int, *, budget: str, revision: int, command: str, message: str) -> Notice:
    return _command("command_refused", offset, budget, revision, command) | {"message": message}


def events_lost(offset: int, *, partition: int, count: int) -> Notice:
    return {"v": 1, "type": "events_lost", "offset": offset, "partition": partition, "count": count}


def events_topic_replaced(offset: int, *, partition: int, previous_position: int) -> Notice:
    about = {"partition": partition, "previous_position": previous_position}
    return {"v": 1, "type": "events_topic_replaced", "offset": offset, **about}


def _command(type: str, offset: int, budget: str, revision: int, command: str) -> Notice:
    return {"v": 1, "type": type, "offset": offset, "budget": budget, "revision": revision, "command": command}
