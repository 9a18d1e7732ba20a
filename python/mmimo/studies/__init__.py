"""What the commands measure, each with its own plot."""
