"""Correspondence analysis, on arrays."""
