"""Scoring the doublets of each capture, with word of those that fall short."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._engine.blocks.block import is_sparse
from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.doublets import ENOUGH_CELLS, FEWEST_CELLS, score_doublets
from ..._methods.droplets import n_empty_droplets
from ..._utils.checks import listing
from ..._utils.log import notify, start_pass, warn
from ..._utils.messages import Argument, Message
from ..._utils.threads import in_threads
from ..._utils.types import Floats, Indices, Seed
from ..core import arguments
from ..core.counts import Counts
from ..core.features import letters
from .droplets import LIKE_EMPTY_DROPLETS

#: Hardly any lane of droplets gives more cells.
_LARGEST_CAPTURE = 30_000
#: The names of columns with samples, in lower case and by their letters alone.
_SAMPLE_COLUMN = re.compile(
    r"(?:sample|batch|library|lane|channel|capture)(?:id|name)?|origident"
)
#: What is left of a cell's name without its barcode says which library it is from.
_BARCODE = r"[ACGT]{8,}"
#: From disk or dask, one pass reads as many captures as have about this many entries.
_ENTRIES_IN_A_PASS = 2**26
#: So many captures are judged at once. Each has threads of its own, so a second one only
#: fills the time in which the first runs on a single core; more would only take memory.
_SIDE_BY_SIDE = 2


def require_one_capture(adata: AnnData, n_cells: int) -> None:
    """Refuse an object that would be taken as one capture, and shows several samples."""
    sign = _sign_of_samples(adata)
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


def _sign_of_samples(adata: AnnData) -> str | None:
    for name in filter(
        lambda name: _SAMPLE_COLUMN.fullmatch(letters(name)), adata.obs.columns
    ):
        if 1 < arguments.column(adata, "obs", name).nunique() < adata.n_obs:
            return f"`obs[{name!r}]` has several values"
    names = adata.obs_names.astype(str)
    if names.str.contains(_BARCODE).all():
        endings = names.str.replace(_BARCODE, "", regex=True).unique()
        if 1 < len(endings) <= len(names) / FEWEST_CELLS:
            return f"their barcodes have the marks {listing(endings, most=3)}"
    return None


def _counts_of(
    counts: Counts, survey: Survey, captures: Sequence[Indices]
) -> Iterator[sparse.csr_array]:
    """Yield the counts of each capture's cells, in few passes however these are mixed."""
    if counts.table.in_memory and is_sparse(counts.matrix):
        yield from map(counts.rows, captures)
        return
    entries = np.cumsum(
        [survey.n_genes[cells].sum(dtype=np.int64) for cells in captures]
    )
    for together in Groups.numbered(entries // _ENTRIES_IN_A_PASS).members():
        if len(together):
            read = np.sort(np.concatenate([captures[k] for k in together]))
            rows = counts.rows(read)
            yield from (rows[np.searchsorted(read, captures[k])] for k in together)


def doublets_by_capture(
    counts: Counts, survey: Survey, captures: Groups, max_rate: float | None, rng: Seed
) -> tuple[Floats, Floats]:
    """Return each cell's score and probability; NaN in a capture that cannot be judged."""
    scores = np.zeros(len(survey.depth))
    probabilities = np.zeros(len(survey.depth))
    remarks = defaultdict[str, list[str]](list)
    members = captures.members()
    genes = counts.without_foreign_features()
    filled = [cells[survey.depth[cells] > 0] for cells in members]
    large = [k for k, cells in enumerate(filled) if len(cells) >= FEWEST_CELLS]
    names = captures.names or ("all",)
    for k in sorted(set(range(len(names))) - set(large)):
        scores[members[k]] = probabilities[members[k]] = np.nan
        remarks["too small"].append(names[k])

    def judge(cells: Indices, rows: sparse.csr_array, seed: Seed) -> str:
        """Write a capture's results, and return the remark on it."""
        rows = rows if genes is None else rows[:, genes]
        if np.ptp(rows.indices[rows.data != 0]) == 0:
            return "failed"
        generator = np.random.default_rng(seed)
        found = score_doublets(rows, max_rate, generator)
        scores[cells] = found.scores
        probabilities[cells] = found.probabilities
        if n_empty_droplets(rows, survey.depth[cells], found.coordinates, generator):
            return "droplets"
        if len(cells) < ENOUGH_CELLS:
            return "small"
        return "hard" if found.is_hard else "good"

    cells_of_large = [filled[k] for k in large]
    rows_of_large = _counts_of(counts, survey, cells_of_large)
    seeds: Sequence[Seed] = [rng] * len(large)
    if isinstance(rng, np.random.Generator) and len(large) > 1:
        # Threads would draw from one generator in an order that varies.
        seeds = rng.integers(2**63, size=len(large)).tolist()
    judged = in_threads(
        judge, cells_of_large, rows_of_large, seeds, most_threads=_SIDE_BY_SIDE
    )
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
    if "droplets" in remarks:
        warn(
            f"In the captures {listing(remarks['droplets'])}, many barcodes "
            f"{LIKE_EMPTY_DROPLETS} Among them, most doublets are missed."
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
            "a single type, and among empty droplets."
        )
