"""Samples and estimates to and from disk."""
