"""What differs between venues. To add one, add its class here and its stand-in in tests/orders/stand_ins.py.

ccxt's own `fetch_order_with_client_order_id` is right for Binance and OKX only.
"""

import ccxt


class Dialect:
    id_parameter = "clientOrderId"
    # Patterns for the venue's answer to an order, where the class of ccxt's error misleads:
    refusals = None  # it was not placed
    doubts = None  # it may have been
    plain_ids = None  # the ids of the form BUDGET-SEQ that it takes, as the executor of release 0.1 sent them

    def client_id(self, order):
        return order.digest[:18]  # Kraken takes no more, and OKX only letters and digits

    def candidates(self, exchange, symbol, client_id, since):
        """Orders among which it should be, once it has ended. The caller checks their ids."""
        return [exchange.fetch_order_with_client_order_id(client_id, symbol)]


class Binance(Dialect):
    plain_ids = r"[A-Za-z0-9_-]{1,36}"


class Kraken(Dialect):
    refusals = r'"EOrder:|"EService:Market in \w+ mode'

    def candidates(self, exchange, symbol, client_id, since):
        return exchange.fetch_closed_orders(symbol, params={"clientOrderId": client_id})


class Bybit(Dialect):
    doubts = r'"retCode":\s*(10014|110072|170141|170146|170147)\b'  # duplicates and timeouts

    def candidates(self, exchange, symbol, client_id, since):
        """The first list soon forgets an order that has ended, and the second is slow to learn of it."""
        yield from exchange.fetch_open_orders(symbol, params={"orderLinkId": client_id})
        yield from exchange.fetch_canceled_and_closed_orders(symbol, params={"orderLinkId": client_id})


class Okx(Dialect):
    doubts = r'"sCode":\s*"51016"'  # a duplicate


class Coinbase(Dialect):
    id_parameter = "client_order_id"  # ccxt drops `clientOrderId`, and makes one up
    refusals = r'"success":\s*false|"(error|\w*failure_reason)":\s*"(PREVIEW_)?(INVALID|INSUFFICIENT)_'

    def candidates(self, exchange, symbol, client_id, since):
        return exchange.fetch_orders(symbol, since, 1000)


class Bitfinex(Dialect):
    refusals = r'"Invalid order: |"nonce: small"|"apikey: (digest )?invalid"'  # all come as HTTP 500

    def client_id(self, order):
        return str(int(order.digest, 16) % 2**45)

    def candidates(self, exchange, symbol, client_id, since):
        return exchange.fetch_closed_orders(symbol, since, 2500)


# By ccxt's class, so that a venue's regional branches, such as binanceus, count too.
DIALECTS = {
    ccxt.binance: Binance(),
    ccxt.bitfinex: Bitfinex(),
    ccxt.bybit: Bybit(),
    ccxt.coinbase: Coinbase(),
    ccxt.kraken: Kraken(),
    ccxt.okx: Okx(),
}
