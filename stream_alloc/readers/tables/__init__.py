"""CSV and its kin: where the table is, which column holds what, and its rows as events."""
