"""Budgets fitted to a history."""
