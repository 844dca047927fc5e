"""Simulation studies: their designs, running them, and their folders."""
