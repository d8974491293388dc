"""Sales and purchases: prices, the checks on them, and orders."""
