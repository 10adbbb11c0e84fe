"""What ``tl.denoise``, ``get.denoised`` and ``get.batch_factors`` share."""

from .._choices import require_count
from .._runtime import progress, require_memory, warn
from .._shrinkage.neighbourhood import Neighbourhoods, denoised
from .._types import Array
from . import arguments
from .counts import NO_VALUES
from .selection import Selection
from .study import Embedding, warn_if_moved
from .validity import require_ca, require_same_counts


def neighbourhoods(
    embedding: Embedding, selection: Selection, n_neighbors: int
) -> Neighbourhoods:
    """Return the cells around each cell, once the counts are known to be its own."""
    fit, counts, record = embedding.fit, selection.counts, embedding.integration
    require_ca(fit, "give the neighbours for denoising")
    require_count("n_neighbors", n_neighbors)
    batches = arguments.combined_batches(
        counts.adata, record.batch_columns if record else ()
    )
    if record is None:
        warn_if_moved(counts.adata, fit)
    survey = selection.survey(NO_VALUES)
    if fit.genes.complete:
        masked = (survey.used & ~fit.genes.used).any()
        embedded = counts.survey(keep=fit.genes.used) if masked else survey
        require_same_counts(fit, embedded.depth, counts.name)
    placed = (fit.cells.mass > 0) & (survey.depth > 0)
    if (most := int(placed.sum()) - 1) < 1:
        msg = "Fewer than two cells have counts. It takes two to have a neighbour."
        raise ValueError(msg)
    if n_neighbors > most:
        warn(
            f"A cell has only {most} others, so all of them are its neighbours. Pass "
            f"`n_neighbors={most}` or fewer."
        )
    points = fit.cells.coordinates
    return Neighbourhoods.around(
        points, placed, survey.depth, batches, min(n_neighbors, most)
    )


def denoise_counts(
    embedding: Embedding,
    selection: Selection,
    n_neighbors: int,
    genes: Array | None,
    cure: str,
) -> Array:
    """Return proportions as cells × the genes at the positions ``genes``, or × all."""
    n_cells, n_genes = selection.counts.matrix.shape
    n_genes = n_genes if genes is None else len(genes)
    require_memory(
        4.8 * n_cells * n_genes,  # float32, and a fifth more for the parts under way
        f"Denoising fills every zero, so {n_cells:,} × {n_genes:,} values",
        cure,
    )
    with progress("denoising"):
        around = neighbourhoods(embedding, selection, n_neighbors)
        return denoised(selection.counts.table, around, genes)
