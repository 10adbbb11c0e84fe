"""Shrinkage of each row toward a target, on arrays."""
