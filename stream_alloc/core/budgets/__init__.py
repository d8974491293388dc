"""A budget's life: its windows, its money, and one file for each kind."""
