"""Records in, outputs and stored state out."""
