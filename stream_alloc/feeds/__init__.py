"""Live sources and files, delivered to the events topic."""
