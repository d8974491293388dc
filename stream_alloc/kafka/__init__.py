"""The Kafka client alone: the log, batches, repairs and settings."""
