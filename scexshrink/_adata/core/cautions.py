"""Warnings about tables that can be embedded, but not as their owner would expect."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.quality.depths import n_unfiltered
from ..._methods.screening import originals_of, unmeasured_in_groups
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.types import Floats, Indices, Mask

#: Fewer copies make no cluster.
_FEWEST_COPIES = 5
REMOVE_THEM = (
    "Run `pp.quality`, and keep the barcodes whose `obs['quality']` is 'cell'."
)


def droplet_report(survey: Survey) -> str | None:
    """Describe the empty droplets of an unfiltered table, if it is one."""
    n_droplets = n_unfiltered(survey.depth, len(survey.used))
    if not n_droplets:
        return None
    return (
        f"{n_droplets:,} of {len(survey.depth):,} barcodes have far too few counts for "
        "cells. They look like unfiltered droplets, which distort the axes."
    )


def warn_of_empty_cells(survey: Survey, fate: str) -> None:
    """Warn of droplets, and of cells without counts and their ``fate``."""
    depth = survey.depth
    report = droplet_report(survey)
    reports = [report] if report else []
    n_empty = np.count_nonzero(depth == 0)
    if n_empty:
        reports.append(
            f"{n_empty} of {len(depth)} cells are empty (no counts in the genes used); "
            f"{fate}."
        )
    if reports:
        warn(f"{' '.join(reports)} {REMOVE_THEM}")


def warn_of_unmeasured_genes(
    totals: Floats,
    batches: Groups,
    genes: Sequence[str],
) -> None:
    """Say so if a batch has zeros for genes that only the other batches measured.

    ``totals`` is batches × genes.
    """
    gaps = unmeasured_in_groups(totals, batches.sizes)
    if gaps.any():
        lacking = np.flatnonzero(gaps.any(axis=0))
        names = listing(compress(batches.names, map(np.any, gaps)))
        examples = listing(genes[j] for j in lacking[:3])
        warn(
            f"At least {len(lacking)} common genes, such as {examples}, have no count in "
            f"the batches {names}. If these never measured them, as after an outer "
            "join, the zeros pass for biology. Keep the genes that all samples measured, "
            "as `anndata.concat(..., join='inner')` does."
        )


def copied_cells(survey: Survey) -> tuple[Indices, Mask]:
    """Return each cell's original, and which cells are copies unless these are few."""
    originals = originals_of(survey.depth, survey.n_genes, survey.checksum)
    is_copy = originals != np.arange(len(originals))
    return originals, is_copy & (is_copy.sum() >= _FEWEST_COPIES)


def warn_of_copies(survey: Survey, harm: str) -> None:
    """Say so if cells are in the table twice, and what ``harm`` that does."""
    n_copies = np.count_nonzero(copied_cells(survey)[1])
    if n_copies:
        warn(
            f"{n_copies:,} cells are exact copies of others, as when a sample was read "
            f"twice. {harm}. Keep each cell once."
        )
