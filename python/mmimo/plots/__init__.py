"""Pictures. They need no display, and matplotlib loads only when one is drawn."""
