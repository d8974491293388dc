"""Files and venues' messages as events. Knows nothing of Kafka."""
