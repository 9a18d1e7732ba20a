"""Gain files: each format becomes columns, and one place decides what the columns mean."""
