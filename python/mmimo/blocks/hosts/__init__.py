"""An array that is spread over several hosts."""
