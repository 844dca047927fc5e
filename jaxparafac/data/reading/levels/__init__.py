"""The levels of a mode: their labels, their order, and which of them to keep."""
