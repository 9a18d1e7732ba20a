"""What the live receiver does, from a recording and without GNU Radio."""
