"""Values and markers of single genes, on arrays."""
