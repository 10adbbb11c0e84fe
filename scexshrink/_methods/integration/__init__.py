"""Integrating batches, from the top down.

study.py         finds families of batches, and runs one stage or two
stage.py         two alignments, with a damper between them
alignment.py     Harmony's loop, whose three formulas are in the next three files
soft_k_means.py  assigns cells to clusters
diversity.py     pairs the clusters that lack each other's batches
shifts.py        moves each batch within each cluster
"""
