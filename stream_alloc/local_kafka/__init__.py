"""Fetching and starting a broker on this machine."""
