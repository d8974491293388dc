"""JSON messages as events, from a file or a live source."""
