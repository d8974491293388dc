"""Records in the Confluent wire format, as JSON. It needs the extra `registry`, so import it only when asked to."""
