"""Finding the empty droplets and damaged cells of each capture."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.groups import Groups
from ..._engine.sums import SumRequest
from ..._engine.survey import Survey
from ..._methods.quality.depths import SHALLOW, are_tiny, usual_depth
from ..._methods.quality.kinds import SAMPLE, Barcodes
from ..._methods.quality.verdicts import FEWEST_MOLECULES, LEAST_MITO_SHARE, judge, wear
from ..._utils.log import start_pass
from ..._utils.threads import in_threads, one_blas_thread
from ..._utils.types import Floats, Indices, Mask
from ..core import arguments
from ..core.counts import Counts
from ..core.genes import mitochondrial
from ..core.soup import MeasuredSoups
from .captures import SIDE_BY_SIDE, counts_of, members_in_order

#: At most so many doubtful barcodes of a capture are in memory together.
_MOST_IN_A_PART = 20_000


@dataclass(frozen=True)
class Verdicts:
    """What was found, with a value for each barcode."""

    #: The tiny barcodes are among the empty ones.
    tiny: Mask
    empty: Mask
    damaged: Mask
    mito_counts: Floats


class _Part(NamedTuple):
    """Some doubtful barcodes of a capture, with a sample of its deep ones."""

    capture: int
    barcodes: Indices
    is_sample: Mask
    is_doubtful: Mask
    usual: float


def _parts(
    capture: int, barcodes: Indices, depth: Floats, mito: Floats, usual: float
) -> list[_Part]:
    """Cut up a capture's barcodes that are not tiny, which are in a random order."""
    depth = depth[barcodes]
    mito = mito[barcodes]
    is_deep = depth >= SHALLOW * usual
    is_sample = is_deep & (np.cumsum(is_deep) <= SAMPLE)
    is_doubtful = ~is_deep | (mito > LEAST_MITO_SHARE * (mito + depth))
    n_parts = (
        -(-int(is_doubtful.sum()) // _MOST_IN_A_PART)
        if usual and is_sample.any()
        else 0
    )
    parts = []
    for k in range(n_parts):
        own = is_doubtful & (np.cumsum(is_doubtful) % n_parts == k)
        read = own | is_sample
        parts.append(_Part(capture, barcodes[read], is_sample[read], own[read], usual))
    return parts


def judge_barcodes(
    counts: Counts, survey: Survey, captures: Groups, mito: Mask, seed: int
) -> Verdicts:
    """Judge all barcodes, given the mask of the mitochondrial genes."""
    tiny = np.zeros(len(survey.depth), bool)
    for members in captures.members():
        tiny[members] = are_tiny(survey.depth[members], len(mito))
    of_tiny = Groups(np.where(tiny, captures.codes, -1), captures.names)
    second = counts.scan(genes=mito, sums=SumRequest({"counts": of_tiny}))
    mito_counts = second.depth
    depth = np.maximum(survey.depth - mito_counts, 0)
    genes = survey.used & ~mito
    soups = second.sums["counts"]
    if measured := MeasuredSoups.read(counts.adata):
        given = measured.of(captures)
        soups = np.where(given.any(axis=1, keepdims=True), given, soups)
    soups = soups * (soups.sum(axis=1, keepdims=True) >= FEWEST_MOLECULES)

    parts = []
    for k, members in enumerate(members_in_order(captures, survey.order)):
        shuffled = np.random.default_rng(seed).permutation(members[~tiny[members]])
        parts += _parts(k, shuffled, depth, mito_counts, usual_depth(depth[members]))
    empty = tiny.copy()
    damaged = np.zeros_like(tiny)

    def judge_part(part: _Part, rows: sparse.csr_array) -> None:
        own = part.barcodes
        rows = rows[:, genes].astype(np.float32, copy=False)
        rows.sum_duplicates()
        barcodes = Barcodes(rows, depth[own], mito_counts[own], part.usual)
        in_capture = captures.codes[~tiny] == part.capture
        worn_by = wear(mito_counts[~tiny], depth[~tiny], in_capture)
        found = judge(
            barcodes, part.is_sample, soups[part.capture, genes], worn_by, seed
        )
        for verdict, of_part in zip((empty, damaged), found, strict=True):
            verdict[own[part.is_doubtful]] = of_part[part.is_doubtful]

    rows_of_parts = counts_of(counts, survey, [part.barcodes for part in parts])
    tick = start_pass(len(parts))
    with one_blas_thread():
        for _ in in_threads(
            judge_part, parts, rows_of_parts, most_threads=SIDE_BY_SIDE
        ):
            tick()
    return Verdicts(tiny, empty, damaged, mito_counts)


def empty_droplets(
    counts: Counts, survey: Survey, captures: Groups, seed: int = 0
) -> Mask:
    """Return the barcodes that ``pp.quality`` calls empty at its defaults."""
    adata = counts.adata
    mito = mitochondrial(adata, arguments.gene_labels(adata, None))
    return judge_barcodes(counts, survey, captures, mito, seed).empty


def empty_droplet_groups(
    counts: Counts, survey: Survey, captures: Groups, groups: Groups
) -> Mask:
    """Return which groups are mostly empty droplets. Only a shallow one costs a pass."""
    shallow = groups.medians(survey.depth) < SHALLOW * usual_depth(survey.depth)
    if not shallow.any():
        return np.asarray(shallow)
    # The survey may be of some cells or genes only.
    empty = empty_droplets(counts, counts.scan(), captures)
    return np.asarray(shallow & (groups.totals(1.0 * empty) > groups.sizes / 2))
