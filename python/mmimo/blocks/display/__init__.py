"""Windows that show a running link."""
