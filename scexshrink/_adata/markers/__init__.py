"""A ranking of genes, in scanpy's layout."""
