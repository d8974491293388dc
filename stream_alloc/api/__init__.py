"""`stream-alloc api`: budgets, events and bids over HTTP. It keeps nothing that Kafka does not have."""
