"""Checked input and settings, in the form that the engine takes."""
