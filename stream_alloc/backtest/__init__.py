"""The rules on a file, beside baselines."""
