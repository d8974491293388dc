"""Knapsacks and auctions: items, bids, campaigns, pacing and leases."""
