"""Clusters as a tree of tested splits.

communities.py  Leiden cuts the graph too finely, on purpose
evidence.py     tests whether noise could explain the split between two groups
merging.py      joins communities into *states*, between which it could not
growing.py      orders the states in a tree
tree.py         that tree, whose cuts are the clusters
"""
