"""The station's receiver without GNU Radio: it estimates, detects, measures and names faults."""
