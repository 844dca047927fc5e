"""The parts of `analyze`: its two workflows, their evidence, and its words."""
