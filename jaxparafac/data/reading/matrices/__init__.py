"""Matrices with labels on their edges, and the three-way arrays that several of them make."""
