"""GNU Radio blocks, one to a file, each named as its file. ``runtime`` is what they share."""
