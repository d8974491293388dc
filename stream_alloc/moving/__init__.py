"""Budgets from one prefix to another: export, import, and the retirement of the prefix that they leave."""
