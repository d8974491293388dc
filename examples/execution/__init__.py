"""The parts of examples/executor.py."""
