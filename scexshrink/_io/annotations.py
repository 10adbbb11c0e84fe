"""The rows and columns of a text table that describe the counts, and are none.

They stand at an edge of the table, and hold words or have a known name. Names are
compared in lower case, by their letters and digits alone.
"""

import re
from collections.abc import Callable, Sequence

import anndata as ad
import numpy as np
import pandas as pd

from .._adata.core.features import letters
from .._utils.checks import listing
from .._utils.log import notify
from .common import numbered

#: No gene or sample is called so.
_SURE = re.compile(
    r"(?:gene|transcript|tx|feature|exon|exonic|cds|effective|eff|union"
    r"|merged)+(?:length|len|size|width)s?(?:bp|kb)?"
    r"|length(?:bp|kb)|(?:gene|transcript|cell|otu|asv|feature|entity|sample|tax"
    r"|taxon|spot|slide|entrez|entrezgene|hgnc)(?:id|index)s?"
    r"|entrez(?:gene)?|fov|tpm|[fr]pkm|isopct|numotus|taxonomy|consensuslineage"
    r"|unnamed0|gccontent"
    r"|percentgc|cellcomp"
    r"|(?:center|centre|centroid|min|max|array|pxl|image|spatial)(?:[xyz]|row"
    r"|col)(?:(?:local|global)?(?:px|mm|um)|infullres)?"
    r"|[xyz](?:centroid|coord|coordinate|pos|position|location|(?:local|global|slide"
    r"|fov)(?:px|mm))"
    r"|(?:cell|nucleus)(?:area|volume)|(?:start|end|chrom)(?:position|pos|start|end)"
    r"|(?:gene|tx)(?:start|end)|chromosome(?:name)?"
    r"|n(?:count|feature)(?:rna|spatial)|n(?:umi|genes?|counts)|totalcounts|percentmt"
    r"|pctcountsmt|intissue|(?:umap|tsne)[12]"
)
#: A gene might be called so, but it would have zeros.
_LIKELY = re.compile(
    r"length|width|area|volume|strand|chr|chrom|confidence|label|group|sample|batch"
    r"|slide|plate"
)
#: These count only together, and "x" and "y" only in a wide table.
_PAIRS = ({"start", "end"}, {"start", "stop"}, {"x", "y"})
_WIDE = 20
#: The tallies of HTSeq, STAR and featureCounts, wherever they stand.
_TALLY = re.compile(
    r"(?:__)?(?:no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)|Unassigned_(?!Codeword)[A-Za-z_]+"
)
_TOTAL = re.compile(r"(?:grand|row|col|column)?(?:totals?|sums?)")
_IDENTIFIER = re.compile(r".*(?:id|index)|fov|tpm|[fr]pkm|isopct|group")


def has_known_name(name: str) -> bool:
    """Return whether a name may be that of an annotation."""
    return bool(_SURE.fullmatch(letters(name)) or _LIKELY.fullmatch(letters(name)))


def n_at_edge(
    names: Sequence[str],
    holds_words: Callable[[int], bool],
    has_zeros: Callable[[int], bool],
) -> int:
    """Return how many of the first ``names`` are annotations; one always remains.

    The two functions describe the values under the name at a position.
    """
    for position, name in enumerate(names[:-1]):
        word = letters(name)
        near = {letters(n) for n in names[max(position - 1, 0) : position + 2]}
        paired = any(word in pair and pair <= near for pair in _PAIRS)
        paired &= word not in {"x", "y"} or len(names) > _WIDE
        likely = _LIKELY.fullmatch(word) and not has_zeros(position)
        if not (paired or likely or _SURE.fullmatch(word) or holds_words(position)):
            return position
    return max(len(names) - 1, 0)


def name_rows(notes: pd.DataFrame) -> pd.DataFrame:
    """Return a table's annotations, with the first that tells its rows apart as index."""
    columns = [notes.iloc[:, k] for k in range(notes.shape[1])]
    naming = [
        not has_known_name(title) or bool(_IDENTIFIER.fullmatch(letters(title)))
        for title in notes.columns
    ]
    for k, column in enumerate(columns):
        # Symbols repeat now and then, but numbers that repeat name nothing.
        distinct = column.nunique() > len(column) / 2
        repeats_little = distinct and not column.str.isdigit().all()
        if naming[k] and (column.is_unique or repeats_little):
            others: pd.DataFrame = notes.iloc[:, np.arange(len(columns)) != k]
            return others.set_axis(column.tolist())
    identifying = [c for c, ok in zip(columns, naming, strict=True) if ok][:2]
    joined = identifying[0] + "_" + identifying[1] if len(identifying) == 2 else None
    if joined is not None and joined.is_unique:
        notify(f"Named the rows by {identifying[0].name!r} and {identifying[1].name!r}")
        return notes.set_axis(joined.tolist())
    if columns and notes.columns[0] == "":
        return notes.iloc[:, 1:].set_axis(columns[0].tolist())
    return notes.set_axis(numbered(len(notes), "rows"))


def _not_counts(table: ad.AnnData, *, at_edges: bool) -> list[int]:
    """Return the positions of the rows that are tallies, totals or annotations."""
    names = list(table.obs_names)
    last = table.n_obs - 1

    def row(position: int) -> np.ndarray:
        return np.ravel(table.X[[position]].toarray())

    found = {k for k, name in enumerate(names) if _TALLY.fullmatch(name)}
    for k in {0, last} - found:
        if _TOTAL.fullmatch(letters(names[k])):
            others = np.ravel(table.X.sum(axis=0)) - row(k)
            found |= {k} if np.all(row(k) >= others / 2) else set()
    if at_edges:
        n_first = n_at_edge(names, lambda _: False, lambda k: not row(k).all())
        found |= set(range(n_first))
        n_last = n_at_edge(
            names[::-1], lambda _: False, lambda k: not row(last - k).all()
        )
        found |= set(range(last + 1 - n_last, last + 1))
    return sorted(found) if len(found) <= last else []


def set_aside(table: ad.AnnData, *, at_edges: bool) -> ad.AnnData:
    """Return the table with its rows that are no counts as annotations of the columns."""
    rows = _not_counts(table, at_edges=at_edges)
    if not rows:
        return table
    names = table.obs_names[rows]
    values = table.X[rows].toarray()
    table = table[~np.isin(np.arange(table.n_obs), rows)].copy()
    for name, row in zip(names, values, strict=True):
        table.var[name] = row
    report_kept(list(names))
    return table


def report_kept(names: Sequence[str]) -> None:
    """Tell the user what was not taken for counts."""
    if names:
        notify(f"Kept as annotations, since they are not counts: {listing(names)}")


def without_background(adata: ad.AnnData) -> ad.AnnData:
    """Drop the rows in which CosMx tallies each field's transcripts outside any cell."""
    titles = {letters(name): name for name in adata.obs}
    if {"fov", "cellid"} <= set(titles):
        outside = (adata.obs[titles["cellid"]].astype(str) == "0").to_numpy()
        if outside.any():
            notify(
                f"Left out {outside.sum():,} rows of cell ID 0, which tally what is "
                "in no cell"
            )
            return adata[~outside].copy()
    return adata
