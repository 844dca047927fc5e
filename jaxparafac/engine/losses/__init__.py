"""Fitting under other losses than least squares."""
