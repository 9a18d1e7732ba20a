"""Users, channel and station in one flowgraph."""
