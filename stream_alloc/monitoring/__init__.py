"""The HTTP server, and the catalogue of metrics."""
