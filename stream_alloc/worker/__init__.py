"""The long-running service: group membership, the transaction loop, metrics."""
