"""One market at a venue, through ccxt. It tells what the venue is sure of from everything else."""

import json
import re
import time
from decimal import Decimal

import ccxt

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.feeds.websocket import seconds_to_wait

from .dialects import DIALECTS
from .orders import Fill

ENDED_SHORT = ("canceled", "expired", "rejected", "IOC CANCELED")  # ccxt passes the last on from Bitfinex
# Asking again can't mend these.
HOPELESS = (ccxt.AuthenticationError, ccxt.BadRequest, ccxt.ArgumentsRequired, ccxt.NotSupported)
BAD_ORDER = (ccxt.InvalidOrder, ccxt.InsufficientFunds, ccxt.BadRequest, ccxt.OperationRejected)
BAD_CALLER = (ccxt.AuthenticationError, ccxt.InvalidNonce, ccxt.DDoSProtection, ccxt.RateLimitExceeded)
TURNED_AWAY = (401, 403, 418, 429, 451)
DOUBTS = r"(?i)duplicat|already exist|timeout|timed out"
CLOCK_SKEW_MS = 60_000
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60


class Refused(Exception):
    """The order was not placed, for sure."""


class Unanswered(Exception):
    """The request may or may not have had its effect."""


def open_venue(path, symbol):
    """The file names a ccxt `exchange`, perhaps a `url` that replaces all of its own, and ccxt's settings."""
    try:
        settings = json.loads(path.read_text(), object_hook=_without_retries)
        name, url = settings.pop("exchange"), settings.pop("url", None)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UsageError(f'{path} must hold a JSON object with an "exchange", such as "binance"') from None
    kind = getattr(ccxt, name) if name in ccxt.exchanges else object
    dialect = next((DIALECTS[base] for base in kind.__mro__ if base in DIALECTS), None)
    if dialect is None:
        raise UsageError(
            f"the executor has no sure way to learn what became of an order at {name}. "
            f"It trades at {', '.join(known.__name__ for known in DIALECTS)}"
        )
    exchange = kind(settings)
    if url:
        exchange.urls = {"api": dict.fromkeys(exchange.urls["api"], url)}
    try:
        exchange.check_required_credentials()
        exchange.load_markets()
        if not exchange.market(symbol)["spot"]:
            raise UsageError(f"{symbol} is not a spot market, and the executor trades no contracts")
    except ccxt.BaseError as error:
        raise StreamAllocError(f"can't trade {symbol} at {name}: {_in_words(error)}") from None
    return Venue(exchange, dialect, symbol)


def _without_retries(table):
    """With this option, ccxt itself would send an order again after a timeout."""
    return {key: value for key, value in table.items() if not key.lower().endswith("maxretriesonfailure")}


def _in_words(error):
    """Without a URL's query, which holds a signature."""
    return f"{type(error).__name__}: " + re.sub(r"\?\S+", "", str(error))[:300]


class Venue:
    def __init__(self, exchange, dialect, symbol):
        self.exchange, self.symbol = exchange, symbol
        self.client_id = dialect.client_id
        self._dialect = dialect
        self._response = None  # to the request in hand
        self._pause = self._quiet_until = 0
        exchange.session.max_redirects = 0  # following one would send the order again
        exchange.session.hooks["response"].append(self._heard)

    def wait(self):
        """The seconds for which it must still be left alone."""
        return max(0, self._quiet_until - time.monotonic())

    def terms(self, order):
        """Its amount and price, as ccxt rounds them. That may pass the limit, so try ever further inside it."""
        limit, inwards = Decimal(str(order.limit)), 1 if order.side == "sell" else -1
        try:
            amount = self.exchange.amount_to_precision(self.symbol, order.amount)
            for nudge in (0, *(Decimal(2) ** -power for power in range(50, 0, -1))):
                price = self.exchange.price_to_precision(self.symbol, f"{limit * (1 + inwards * nudge):f}")
                if Decimal(amount) and Decimal(price) and inwards * (Decimal(price) - limit) >= 0:
                    return amount, price
        except ccxt.InvalidOrder as error:
            raise Refused(str(error)) from None
        raise Refused(f"{order.amount} at {order.limit} is too little for the venue's lot or tick")

    def send(self, order, amount, price):
        """Returns the fill, if the answer says how the order ended."""
        client_id, self._response = self.client_id(order), None
        params = {"timeInForce": "IOC", self._dialect.id_parameter: client_id}
        try:
            return fill_of(self.exchange.create_order(self.symbol, "limit", order.side, amount, price, params))
        except Exception as error:  # an answer that ccxt can't parse raises anything
            if not self._is_refusal(error):
                raise Unanswered(self._back_off(error)) from None
            raise Refused(_in_words(error) if isinstance(error, BAD_ORDER) else self._back_off(error)) from None

    def find(self, order, *, plain_id_too=False):
        """The venue's record of it. None proves nothing, since a look-up may lag."""
        since = min(order.ts, order.published) - CLOCK_SKEW_MS
        found = self._look_up(self.client_id(order), since - 10 * CLOCK_SKEW_MS)
        if not found and plain_id_too and re.fullmatch(self._dialect.plain_ids or "", str(order)):
            found = self._look_up(str(order), since)
            if found and (found["timestamp"] or since) < since:
                return None  # those ids came again after a restore
        return found

    def _look_up(self, client_id, since):
        self._response = None
        try:
            candidates = self._dialect.candidates(self.exchange, self.symbol, client_id, since)
            found = next((each for each in candidates if each["clientOrderId"] == client_id), None)
        except ccxt.OrderNotFound:
            found = None
        except HOPELESS as error:
            raise StreamAllocError(f"stopped, and open orders stay reserved: {_in_words(error)}") from None
        except Exception as error:
            raise Unanswered(self._back_off(error)) from None
        self._pause = 0
        return found

    def _heard(self, response, **_):
        self._response = response

    def _is_refusal(self, error):
        if self._response is None or isinstance(error, ccxt.DuplicateOrderId):
            return False
        status, body = self._response.status_code, self._response.text
        if status in TURNED_AWAY:
            return True
        if any(pattern and re.search(pattern, body) for pattern in (DOUBTS, self._dialect.doubts)):
            return False
        if self._dialect.refusals and re.search(self._dialect.refusals, body):
            return True
        return status < 500 and isinstance(error, BAD_ORDER + BAD_CALLER)

    def _back_off(self, error):
        """Returns the cause, in words."""
        asked = self._response is not None and self._response.headers.get("Retry-After")
        self._pause = min(LONGEST_PAUSE, 2 * self._pause or FIRST_PAUSE)
        wait = max(self._pause, seconds_to_wait(asked) if asked else 0)
        self._quiet_until = time.monotonic() + wait
        advice = " (check this machine's clock)" if isinstance(error, ccxt.InvalidNonce) else ""
        return f"{_in_words(error)}{advice}; waiting {wait:g} s"


def fill_of(record):
    """None unless the venue's record says that the order has ended, how much it traded, and at what price."""
    status, filled, price = record["status"] or "", record["filled"], record["average"]
    if filled == 0 and status.startswith(ENDED_SHORT):
        return Fill(Decimal(0))
    if (filled or 0) > 0 and (price or 0) > 0 and status.startswith(("closed", *ENDED_SHORT)):
        return Fill(Decimal(str(filled)), price, record["id"], _fee_of(record))
    return None


def _fee_of(record):
    """In the price's currency. None if the venue did not say, or charged some of it in a third currency."""
    base, _, quote = (record["symbol"] or "").partition("/")
    worth = {quote: Decimal(1), base: Decimal(str(record["average"]))}
    fees = [fee for fee in record.get("fees") or () if fee.get("cost") is not None]
    if not fees or any(fee.get("currency") not in worth for fee in fees):
        return None
    return sum(Decimal(str(fee["cost"])) * worth[fee["currency"]] for fee in fees)
