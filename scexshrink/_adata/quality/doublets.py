"""Scoring the doublets of each capture, with word of those that fall short."""

import re
from collections import defaultdict

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.quality.doublets import ENOUGH_CELLS, FEWEST_CELLS, score_doublets
from ..._utils.checks import listing
from ..._utils.log import notify, progress, start_pass, warn
from ..._utils.messages import Argument, Message
from ..._utils.threads import in_threads, one_blas_thread
from ..._utils.types import Array, Floats, Indices, Mask
from ..core import arguments
from ..core.call import Call
from ..core.counts import Counts
from ..core.features import letters
from .captures import SIDE_BY_SIDE, counts_of, members_in_order

#: Hardly any lane of droplets gives more cells.
_LARGEST_CAPTURE = 30_000
#: The names of columns with samples, in lower case and by their letters alone.
_SAMPLE_COLUMN = re.compile(
    r"(?:sample|batch|library|lane|channel|capture)(?:id|name)?|origident"
)
#: What is left of a cell's name without its barcode says which library it is from.
_BARCODE = r"[ACGT]{8,}"


def require_one_capture(adata: AnnData, is_cell: Mask) -> None:
    """Refuse an object that would be taken as one capture, and shows several samples."""
    n_cells = np.count_nonzero(is_cell)
    sign = _sign_of_samples(adata, is_cell)
    if sign:
        msg = Message(
            f"These cells would be taken as one capture, but {sign}. Sums of cells that "
            "never shared a droplet hide most doublets. Pass the column with the samples "
            "as ",
            Argument("batch_key"),
            ", or ",
            Argument("batch_key", ()),
            " if this is one capture.",
        )
        raise ValueError(msg)
    if n_cells > _LARGEST_CAPTURE:
        warn(
            f"{n_cells:,} cells are too many for one capture, and cells of different "
            "captures cannot share a droplet. Pass the column with the lanes as "
            "`batch_key`."
        )


def _sign_of_samples(adata: AnnData, is_cell: Mask) -> str | None:
    for name in filter(
        lambda name: _SAMPLE_COLUMN.fullmatch(letters(name)), adata.obs.columns
    ):
        if 1 < arguments.column(adata, "obs", name).nunique() < adata.n_obs:
            return f"`obs[{name!r}]` has several values"
    names = adata.obs_names[is_cell].astype(str)
    if names.str.contains(_BARCODE).all():
        endings = names.str.replace(_BARCODE, "", regex=True).unique()
        if 1 < len(endings) <= len(names) / FEWEST_CELLS:
            return f"their barcodes have the marks {listing(endings, most=3)}"
    return None


def doublet_columns(
    call: Call,
    counts: Counts,
    survey: Survey,
    captures: Groups,
    is_cell: Mask,
    max_rate: float | None,
    seed: int,
) -> dict[str, Array]:
    """Return the columns of ``obs``, in which only a cell can be a doublet."""
    with progress("scoring doublets"), one_blas_thread():
        scores, probabilities = _by_capture(
            counts, survey, captures, is_cell, max_rate, seed
        )
    columns = {
        "doublet_score": scores,
        "doublet_probability": probabilities,
        "predicted_doublet": probabilities > 0.5,
    }
    if (
        "doublet_probability" not in call.adata.obs
    ):  # or else these are our earlier ones
        call.in_the_way += [("obs", name) for name in columns]
    return columns


def _by_capture(
    counts: Counts,
    survey: Survey,
    captures: Groups,
    is_cell: Mask,
    max_rate: float | None,
    seed: int,
) -> tuple[Floats, Floats]:
    """Return each cell's score and probability; NaN in a capture that cannot be judged."""
    scores = np.zeros(len(survey.depth))
    probabilities = np.zeros(len(survey.depth))
    remarks = defaultdict[str, list[str]](list)
    members = members_in_order(captures, survey.order)
    genes = counts.without_foreign_features()
    filled = [cells[is_cell[cells]] for cells in members]
    large = [k for k, cells in enumerate(filled) if len(cells) >= FEWEST_CELLS]
    names = captures.names or ("all",)
    for k in sorted(set(range(len(names))) - set(large)):
        scores[members[k]] = probabilities[members[k]] = np.nan
        remarks["too small"].append(names[k])

    def judge(cells: Indices, rows: sparse.csr_array) -> str:
        """Write a capture's results, and return the remark on it."""
        rows = rows if genes is None else rows[:, genes]
        if np.ptp(rows.indices[rows.data != 0]) == 0:
            return "failed"
        found = score_doublets(rows, max_rate, np.random.default_rng(seed))
        scores[cells] = found.scores
        probabilities[cells] = found.probabilities
        if len(cells) < ENOUGH_CELLS:
            return "small"
        return "hard" if found.is_hard else "good"

    cells_of_large = [filled[k] for k in large]
    rows_of_large = counts_of(counts, survey, cells_of_large)
    judged = in_threads(judge, cells_of_large, rows_of_large, most_threads=SIDE_BY_SIDE)
    tick = start_pass(len(large))
    for k, remark in zip(large, judged, strict=True):
        tick()
        remarks[remark].append(names[k])
        if remark == "failed":
            scores[members[k]] = probabilities[members[k]] = np.nan
    _report(remarks)
    return scores, probabilities


def _report(remarks: dict[str, list[str]]) -> None:
    """Name the captures that got no scores, and those whose scores find little."""
    if "too small" in remarks:
        warn(
            f"These captures have under {FEWEST_CELLS} cells with counts, and get no "
            f"scores and no calls: {listing(remarks['too small'])}."
        )
    if "failed" in remarks:
        warn(
            "These captures have counts of a single gene, as if they had failed, and "
            f"get no scores and no calls: {listing(remarks['failed'])}."
        )
    if "small" in remarks:
        notify(
            f"Few doublets can be found in captures of under {ENOUGH_CELLS} cells: "
            f"{listing(remarks['small'])}."
        )
    if "hard" in remarks:
        notify(
            f"Few doublets can be found in the captures {listing(remarks['hard'])}, where "
            "sums of two cells differ from cells by little more than depth. That is so in "
            "a single type."
        )
