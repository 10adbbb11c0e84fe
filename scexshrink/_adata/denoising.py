"""What ``tl.denoise`` and ``get.denoised`` share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._choices import require_count
from .._counts.survey import survey
from .._runtime import progress, require_memory, warn
from .._shrinkage.neighbourhood import Neighbourhoods, denoised

if TYPE_CHECKING:
    from .._types import Array
    from .counts import Counts
    from .embedding import Embedding


def denoise_counts(
    stored: Embedding, counts: Counts, n_neighbors: int, genes: Array | None, cure: str
) -> Array:
    """Return the proportions of the genes at these positions, or of all."""
    stored.require_ca("give the neighbours for denoising")
    require_count("n_neighbors", n_neighbors)
    n_cells, n_genes = (
        counts.matrix.shape[0],
        counts.matrix.shape[1] if genes is None else len(genes),
    )
    require_memory(
        4.8 * n_cells * n_genes,  # float32, and a fifth more for the parts under way
        f"Denoising fills every zero, so {n_cells:,} × {n_genes:,} values",
        cure,
    )
    points, placed = stored.points, stored.column("obs", "mass") > 0
    with progress("denoising"), counts.explained():
        found = survey(counts.table, check=counts.check)
        counts.review_for_embedding(found, fate="their rows stay empty")
        if stored.is_whole("var"):
            used = stored.used
            masked = (found.used & ~used).any()
            embedded = survey(counts.table, check=False, keep=used) if masked else found
            stored.require_same_counts(embedded.depth, counts.name)
        placed &= found.depth > 0
        if (most := int(placed.sum()) - 1) < 1:
            msg = "Fewer than two cells have counts. It takes two to have a neighbour."
            raise ValueError(msg)
        if n_neighbors > most:
            warn(
                f"A cell has only {most} others, so all of them are its neighbours. Pass "
                f"`n_neighbors={most}` or fewer."
            )
        around = Neighbourhoods.around(
            points, placed, found.depth, min(n_neighbors, most)
        )
        return denoised(counts.table, around, genes)
