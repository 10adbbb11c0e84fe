"""Denoising counts in the neighbourhoods of an embedding."""

import numpy as np

from .._methods.denoising import Neighborhoods, denoised
from .._utils.checks import require_count, require_positive
from .._utils.log import progress, warn
from .._utils.memory import require_memory
from .._utils.types import Floats, Indices
from .core import arguments
from .core.counts import NO_VALUES, Counts
from .embedding.record import warn_if_moved
from .embedding.validity import require_ca, require_embedded
from .integration.validity import Embedding


def neighborhoods(
    embedding: Embedding, counts: Counts, n_neighbors: int
) -> Neighborhoods:
    """Return the cells around each cell, once the counts are known to be its own."""
    fit = embedding.fit
    record = embedding.integration
    require_ca(fit, "give the neighbours for denoising")
    require_count("n_neighbors", n_neighbors)
    batches = arguments.batches(counts.adata, record.batch_columns if record else ())
    if record is None:
        warn_if_moved(counts.adata, fit)
    survey = counts.survey(NO_VALUES, full_depth=True)
    if fit.genes.complete:
        masked = (survey.used & ~fit.genes.used).any()
        same_genes = not (masked or counts.lost_genes)
        embedded = survey if same_genes else counts.scan(genes=fit.genes.used)
        require_embedded(fit, embedded.depth, counts.name)
    placed = (fit.cells.mass > 0) & (survey.depth > 0)
    most = int(placed.sum()) - 1
    if most < 1:
        msg = "Fewer than two cells have counts. It takes two to have a neighbour."
        raise ValueError(msg)
    if n_neighbors > most:
        warn(
            f"A cell has only {most} others, so all of them are its neighbours. Pass "
            f"`n_neighbors={most}` or fewer."
        )
    points = fit.cells.coordinates
    size = min(n_neighbors, most)
    return Neighborhoods.around(points, placed, survey.depth, batches, size)


def denoise_counts(
    embedding: Embedding,
    counts: Counts,
    n_neighbors: int,
    genes: Indices | None,
    target_sum: float,
    cure: str,
) -> Floats:
    """Return proportions as cells × the genes at the positions ``genes``, or × all."""
    require_positive("target_sum", target_sum)
    n_cells, n_genes = counts.matrix.shape
    n_genes = n_genes if genes is None else len(genes)
    size = 4.8 * n_cells * n_genes  # float32, and a fifth more for the parts under way
    what = f"Denoising fills every zero, so {n_cells:,} × {n_genes:,} values"
    require_memory(size, what, cure)
    with progress("denoising"):
        around = neighborhoods(embedding, counts, n_neighbors)
        values = denoised(counts.table, around, genes)
    values *= np.float32(target_sum)
    return values
