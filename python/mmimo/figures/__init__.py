"""The three figures of the paper."""
