"""A backtest as an HTML page."""
