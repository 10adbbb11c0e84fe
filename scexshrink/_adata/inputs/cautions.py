"""Warnings about tables that can be embedded, but not as their owner would expect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.messages import Message
from ..._utils.types import Array, Floats, Indices, Mask

#: Pairs of a share of the cells and a share of the mass; so few cells holding so much
#: get a warning. That takes a standard deviation of 1.9 in log depth, and the cells of
#: one protocol stay below about 1.2.
_HEAVY = ((0.25, 0.9), (0.03, 0.5))
_FEWEST_CELLS = 40
#: A gene is common in some cells if they should have this many counts of it in all.
_SURELY_SEEN = 25
#: They should also have this many each.
_COMMON_MEAN = 0.15
_FEWEST_DROPLETS = 100
_DEEPEST_DROPLET = 200
_DROPLET_RATIO = 30


#: Cells with fewer genes can be equal by chance, and fewer copies make no cluster.
_FEWEST_GENES_OF_A_COPY = 20
_FEWEST_COPIES = 5
_FALSE_CLUSTERS = (
    "Copies are each other's neighbours and pass the test of a split, so they make false "
    "clusters"
)


def warn_of_lone_cells(batch: Indices, depth: Floats) -> None:
    """Say so if a cell is centred on itself."""
    n_lone = np.count_nonzero(np.bincount(batch[depth > 0]) == 1)
    if n_lone:
        warn(
            f"{n_lone} of the batches have only one cell with counts. Such a cell is "
            "its batch's centre, and lies at the origin. Merge it into another batch."
        )


def warn_of_heavy_cells(mass: Floats, cure: str) -> None:
    """Say so if a few cells hold nearly all of the mass."""
    held = np.cumsum(np.sort(mass[mass > 0])[::-1])
    for few, most in _HEAVY if len(held) >= _FEWEST_CELLS else ():
        n = int(np.searchsorted(held, most)) + 1
        if n <= few * len(held):
            cause = (
                f"{n} of {len(held)} cells hold {held[n - 1]:.0%} of the mass, because "
                "their depth is far greater, and so they choose the axes. That happens "
                "when read counts are mixed with UMI counts. "
            )
            warn(Message(cause, cure, ", or embed the deep cells apart."))
            return


def droplet_report(depth: Floats) -> str | None:
    """Describe the empty droplets of an unfiltered table, if it is one.

    Shallow cells and small panels are shallow throughout. Droplets are most of the
    barcodes, and lie far below those that hold the counts.
    """
    filled = depth[depth > 0]
    if len(filled) < _FEWEST_DROPLETS:
        return None
    of_cells = np.quantile(filled, 0.75, weights=filled, method="inverted_cdf")
    most = min(float(of_cells) / _DROPLET_RATIO, _DEEPEST_DROPLET)
    n = np.count_nonzero(filled <= most)
    if n < max(len(filled) / 2, _FEWEST_DROPLETS):
        return None
    return (
        f"{n} of {len(depth)} barcodes have at most {most:.0f} counts, where cells have "
        f"about {of_cells:.0f}. They look like unfiltered droplets, which distort the axes."
    )


def warn_of_empty_cells(depth: Floats, fate: str) -> None:
    """Warn of droplets, and of cells without counts and their ``fate``."""
    report = droplet_report(depth)
    reports = [report] if report else []
    n_empty = np.count_nonzero(depth == 0)
    if n_empty:
        reports.append(
            f"{n_empty} of {len(depth)} cells are empty (no counts in the genes used); "
            f"{fate}."
        )
    if reports:
        warn(f"{' '.join(reports)} `sc.pp.filter_cells` removes them.")


def unmeasured(totals: Floats, expected: Floats, n_cells: int) -> Mask:
    """Return the mask of the genes that some cells seem never to have measured.

    A common gene without a single count may be off in these cells. But biology turns
    more genes down than off, so the zeros must also outnumber the faint genes. And where
    most of the others are faint, as between two microbial communities, zeros are no sign.
    """
    common = expected >= max(_SURELY_SEEN, _COMMON_MEAN * n_cells)
    zero = common & (totals == 0)
    faint = common & (totals > 0) & (totals < expected / 5)
    stand_out = zero.sum() > 2 * faint.sum() + 4
    others_are_usual = 2 * faint.sum() <= np.sum(common & ~zero)
    return np.asarray(zero & stand_out & others_are_usual)


def warn_of_unmeasured_genes(
    totals: Floats,
    batches: Groups,
    genes: Sequence[str],
    what: str = "batches",
) -> bool:
    """Say so if a batch has zeros for genes that only the other batches measured.

    ``totals`` is batches × genes. Return whether there was a warning.
    """
    overall = totals.sum(axis=0, dtype=np.float64)
    gaps = {}
    for name, own, size in zip(batches.names, totals, batches.sizes, strict=True):
        others = overall - own
        mask = unmeasured(own, others * own.sum() / max(others.sum(), 1), size)
        if mask.any():
            gaps[name] = mask
    if gaps:
        lacking = np.flatnonzero(np.any(list(gaps.values()), axis=0))
        examples = listing(genes[j] for j in lacking[:3])
        warn(
            f"At least {len(lacking)} common genes, such as {examples}, have no count in "
            f"the {what} {listing(gaps)}. If these never measured them, as after an outer "
            "join, the zeros pass for biology. Keep the genes that all samples measured, "
            "as `anndata.concat(..., join='inner')` does."
        )
    return bool(gaps)


def copies_among(depth: Floats, n_genes: Array, checksum: Floats) -> Mask:
    """Return which cells or samples have the same margins as an earlier one."""
    margins = pd.DataFrame({"depth": depth, "genes": n_genes, "sum": checksum})
    return margins.duplicated().to_numpy() & (n_genes >= _FEWEST_GENES_OF_A_COPY)


def warn_of_copies(survey: Survey, harm: str = _FALSE_CLUSTERS) -> None:
    """Say so if cells are in the table twice, and what ``harm`` that does."""
    n_copies = copies_among(survey.depth, survey.n_genes, survey.checksum).sum()
    if n_copies >= _FEWEST_COPIES:
        warn(
            f"{n_copies:,} cells are exact copies of others, as when a sample was read "
            f"twice. {harm}. Keep each cell once."
        )
