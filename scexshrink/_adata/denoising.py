"""What ``tl.denoise`` and ``get.denoised`` share."""

from .._ca.fit import Fit
from .._choices import require_count
from .._runtime import progress, require_memory, warn
from .._shrinkage.neighbourhood import Neighbourhoods, denoised
from .._types import Array
from .counts import NO_VALUES
from .selection import Selection
from .validity import require_ca, require_same_counts


def denoise_counts(
    fit: Fit, selection: Selection, n_neighbors: int, genes: Array | None, cure: str
) -> Array:
    """Return proportions as cells × the genes at the positions ``genes``, or × all."""
    require_ca(fit, "give the neighbours for denoising")
    require_count("n_neighbors", n_neighbors)
    counts = selection.counts
    n_cells, n_genes = counts.matrix.shape
    n_genes = n_genes if genes is None else len(genes)
    require_memory(
        4.8 * n_cells * n_genes,  # float32, and a fifth more for the parts under way
        f"Denoising fills every zero, so {n_cells:,} × {n_genes:,} values",
        cure,
    )
    with progress("denoising"):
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
        around = Neighbourhoods.around(
            fit.cells.coordinates, placed, survey.depth, min(n_neighbors, most)
        )
        return denoised(counts.table, around, genes)
