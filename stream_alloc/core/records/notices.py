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


def report_went_down(offset: int, budget: str, order: int, *, booked: str, reported: str) -> Notice:
    message = "a report takes nothing back. If the venue voided the trade, book that with `stream-alloc adjust`"
    about = {"order": order, "booked": booked, "reported": reported, "message": message}
    return {"v": 1, "type": "report_went_down", "offset": offset, "budget": budget, **about}


def report_after_adjustment(offset: int, budget: str, ref: str) -> Notice:
    message = "it is booked on top of the adjustment. `stream-alloc reconcile` shows whether both belong"
    about = {"budget": budget, "ref": ref, "message": message}
    return {"v": 1, "type": "report_after_adjustment", "offset": offset, **about}


def command_applied(
    offset: int, *, budget: str, revision: int, command: str, floor_note: str | None, ts: int, changed: list[str]
) -> Notice:
    about = {"floor_note": floor_note, "ts": ts, "changed": changed}
    return _command("command_applied", offset, budget, revision, command) | about


def command_refused(offset: int, *, budget: str, revision: int, command: str, message: str, ts: int) -> Notice:
    return _command("command_refused", offset, budget, revision, command) | {"message": message, "ts": ts}


def events_lost(offset: int, *, partition: int, count: int) -> Notice:
    return {"v": 1, "type": "events_lost", "offset": offset, "partition": partition, "count": count}


def events_topic_replaced(offset: int, *, partition: int, previous_position: int) -> Notice:
    about = {"partition": partition, "previous_position": previous_position}
    return {"v": 1, "type": "events_topic_replaced", "offset": offset, **about}


def _command(type: str, offset: int, budget: str, revision: int, command: str) -> Notice:
    return {"v": 1, "type": type, "offset": offset, "budget": budget, "revision": revision, "command": command}
