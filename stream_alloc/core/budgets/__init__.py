"""What every kind of budget shares: an account and its parts."""
