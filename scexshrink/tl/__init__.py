"""Tools: the embedding, and what follows from it."""

from ._annotate import annotate
from ._ca import ca
from ._cluster import cluster
from ._compare import compare_gene_sets, compare_genes, compare_shares
from ._denoise import denoise
from ._integrate import integrate
from ._lra import lra, procrustes_power
from ._markers import markers
from ._project import project
from ._rank_genes_groups import rank_genes_groups

__all__ = [
    "annotate",
    "ca",
    "cluster",
    "compare_gene_sets",
    "compare_genes",
    "compare_shares",
    "denoise",
    "integrate",
    "lra",
    "markers",
    "procrustes_power",
    "project",
    "rank_genes_groups",
]
