"""Any matrix as a sequence of row blocks: from memory, from disk or through dask."""
