"""One prefix: its topics, its registry of budgets, and changes to them."""
