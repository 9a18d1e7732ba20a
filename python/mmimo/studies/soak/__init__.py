"""A long run through random faults, in which every frame is accounted for."""
