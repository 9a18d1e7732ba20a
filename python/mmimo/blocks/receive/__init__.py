"""From samples to channel estimates and symbols."""
