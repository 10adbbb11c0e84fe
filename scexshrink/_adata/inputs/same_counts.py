"""Whether two matrices of an object hold the same counts."""

from functools import partial
from operator import attrgetter

import numpy as np

from ..._engine.blocks.sources import read_rows
from ..._engine.survey import Survey
from .counts import Counts
from .whereabouts import SAMPLE_ROWS


def are_also_in(
    counts: Counts, layer: str | None, survey: Survey | None = None
) -> bool:
    """Return whether ``layer`` has the same counts, going by all their margins."""
    other = Counts(counts.adata, layer, check=False)
    if layer == counts.layer or (other.has_numbers and other.matrix is counts.matrix):
        return True
    ours = survey or counts.survey_if_counts()
    theirs = other.survey_if_counts()
    if not (ours and theirs):
        return False
    margins = attrgetter("depth", "n_genes", "totals")
    same = partial(np.allclose, rtol=1e-12, atol=0)
    return all(map(same, margins(ours), margins(theirs)))


def starts_like(counts: Counts, layer: str | None) -> bool:
    """Return whether ``layer`` has the same first rows, which takes no pass."""
    both = counts, Counts(counts.adata, layer, check=False)
    if not all(each.has_numbers for each in both):
        return False
    ours, theirs = (read_rows(c.matrix, slice(SAMPLE_ROWS)).to_csr() for c in both)
    return bool((theirs - ours).count_nonzero() == 0)
