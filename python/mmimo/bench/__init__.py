"""Speed and memory, each beside a baseline. What needs GNU Radio is in ``flowgraphs.bench``."""
