"""Each cell's nearest cells, and their graph."""
