"""The paper's three figures."""
