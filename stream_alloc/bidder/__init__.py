"""The leasing client: bids from leased money, with no I/O on the way to an answer."""
