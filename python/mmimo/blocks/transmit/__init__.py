"""What users and the station send."""
