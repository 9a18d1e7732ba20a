"""An array over several hosts: what they send, and how it is put together."""
