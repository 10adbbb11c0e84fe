"""The genes that tell groups of cells apart."""
