"""Checked input and settings, in the form that a search takes."""
