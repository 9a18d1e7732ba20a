"""``mmimo check``: what antennas and users are doing, and what to change."""
