"""Ready top blocks."""
