"""What the blocks share: failure handling, buffers, frame indices and messages."""
