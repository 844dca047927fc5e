"""Compiling, the disk cache and threads. Nothing here knows what a model is."""
