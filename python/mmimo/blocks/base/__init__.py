"""All that works around GNU Radio, and nothing else."""
