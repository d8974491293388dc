"""The mathematics, on plain numbers."""
