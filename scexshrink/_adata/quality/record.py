"""What ``pp.quality`` keeps of all barcodes, for the time when only the cells are left."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._engine.sums import SumRequest
from ..._engine.survey import Survey
from ..._methods.quality.verdicts import FEWEST_MOLECULES
from ..._utils.types import Floats, Mask
from ..core.counts import Counts
from ..core.objects import Entry, own_copy, require_anndata
from ..core.records import kind_of, load_record
from ..core.soup import AMBIENT, ONE_SAMPLE, MeasuredSoups
from ..core.storable import storable_names
from .captures import members_in_order

KEY = "quality"
VERDICTS = ("cell", "empty", "damaged", "doublet")
#: A sample has failed if it lost this share of its barcodes that are not tiny, and twice
#: the median sample's share; or if its cells have under this share of the median's depth.
_FAILURE = 1 / 3
#: The barcodes that are kept for the plot: about so many in all, within these bounds for a
#: sample, and a tenth as many tiny ones.
_POINTS = 30_000
_POINTS_OF_A_SAMPLE = (300, 3000)


def sample_table(
    captures: Groups,
    verdicts: "pd.Categorical[str]",
    tiny: Mask,
    survey: Survey,
    mito: Floats,
) -> pd.DataFrame:
    """Return a row for each capture, given each barcode's share of ``mito`` counts."""
    table = pd.DataFrame(
        {"barcodes": captures.sizes},
        pd.Index(captures.names or [ONE_SAMPLE], name="sample"),
    )
    for verdict in VERDICTS:
        table[verdict] = captures.totals(1.0 * (verdicts == verdict)).astype(np.int64)
    table["tiny"] = captures.totals(1.0 * tiny).astype(np.int64)
    cells = Groups(np.where(verdicts == "cell", captures.codes, -1), captures.names)
    table["median_depth"] = cells.medians(survey.depth)
    table["median_genes"] = cells.medians(1.0 * survey.n_genes)
    table["median_mito_share"] = cells.medians(mito)
    lost = 1 - table["cell"] / (table["barcodes"] - table["tiny"]).clip(lower=1)
    depth = table["median_depth"].fillna(0)
    table["share_lost"] = lost
    table["failed"] = (lost > max(_FAILURE, 2 * lost.median())) | (table["cell"] == 0)
    table["failed"] |= depth < _FAILURE * depth.median()
    return table


def points(
    captures: Groups,
    verdicts: "pd.Categorical[str]",
    tiny: Mask,
    survey: Survey,
    mito: Floats,
) -> dict[str, Any]:
    """Return a random sample of each capture's barcodes with counts."""
    most = int(np.clip(_POINTS / len(captures), *_POINTS_OF_A_SAMPLE))
    order = survey.order
    drawn = []
    for members in members_in_order(captures, order[survey.depth[order] > 0]):
        shuffled = np.random.default_rng(0).permutation(members)
        is_tiny = tiny[shuffled]
        drawn += [shuffled[~is_tiny][:most], shuffled[is_tiny][: most // 10]]
    chosen = np.concatenate(drawn)
    return {
        "sample": captures.codes[chosen].astype(np.int32),
        "verdict": verdicts.codes[chosen],
        "depth": survey.depth[chosen].astype(np.float32),
        "mito_share": mito[chosen].astype(np.float32),
    }


def soup_entries(counts: Counts, captures: Groups, empty: Mask) -> list[Entry]:
    """Return the sums of the empty barcodes, for each capture that has no measured soup."""
    adata = counts.adata
    known = own_copy(adata.varm[AMBIENT]) if AMBIENT in adata.varm else pd.DataFrame()
    if not (empty.any() and isinstance(known, pd.DataFrame)):
        return []
    measured = MeasuredSoups.read(adata)
    lacks_soup = ~measured.of(captures).any(axis=1) if measured else True
    of_empty = Groups(np.where(empty, captures.codes, -1), captures.names)
    sums = counts.scan(sums=SumRequest({"counts": of_empty})).sums["counts"]
    names = storable_names(captures.names or [ONE_SAMPLE])
    found = pd.DataFrame(sums.T.astype(np.float32), adata.var_names.copy(), names)
    found = found.loc[:, lacks_soup & (sums.sum(axis=1) >= FEWEST_MOLECULES)]
    if found.empty:
        return []
    kept = {str(name): known[name].to_numpy() for name in known if name not in found}
    return [("varm", AMBIENT, found.assign(**kept))]


def read_quality(adata: AnnData) -> Mapping[str, Any]:
    """Return the record, or say how to get one."""
    require_anndata(adata)
    if kind_of(adata, KEY) != KEY or "samples" not in adata.uns[KEY]:
        msg = (
            "There is no record of `pp.quality` in `uns`. Run it on all barcodes, after "
            "the samples are joined."
        )
        raise ValueError(msg)
    return load_record(adata, KEY)
