"""Steps that lower an objective, the one loop that takes them, and implicit derivatives."""
