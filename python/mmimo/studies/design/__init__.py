"""A plan at a glance."""
