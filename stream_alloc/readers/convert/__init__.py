"""Other formats as CSV in a temporary file, so that one reader and its checks serve them all."""
