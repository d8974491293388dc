"""Everything that speaks to Kafka, or starts one."""
