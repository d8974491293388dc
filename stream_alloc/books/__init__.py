"""The ledger topic for accountants: statements, adjustments, and reconciling with the other side's books."""
