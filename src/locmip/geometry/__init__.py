"""Distances on the plane and the sphere, and the borders of a region, for kernels."""
