"""Notes on an array that was read as the file has it, but perhaps not as its owner meant."""
