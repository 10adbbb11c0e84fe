"""Clusters as a tree of tested splits: pieces, then states, then the tree."""
