"""What a reader of the report should doubt."""

from collections.abc import Iterator

import pandas as pd

from .._adata.clusters.names import UNKNOWN, name_columns
from .answer import counted, series
from .tables import Results

#: The limits from which a cluster is named: its stability, its mean score of doublets, its
#: mitochondrial share (which must also be twice the median cluster's), and the share of
#: its cells that one of at least three samples gave.
_UNSTABLE = 0.75
_DOUBLET_SCORE = 0.6
_MITO_SHARE = 0.1
_ONE_SAMPLE = 0.9
#: A failed sample's loss is quoted if it exceeds the median one by this share.
_NOTABLE_LOSS = 0.1


def _cluster_titles(results: Results) -> "pd.Series[str]":
    """Return each row's cluster as a sentence names it."""
    table = results.tables["clusters"]
    names = table[results.cluster_key].astype(str)
    if results.cluster_key == results.groupby:
        return names.map(results.titles)
    types = next((table[k] for k in name_columns(results.adata) if k in table), None)
    words = (
        table["markers"]
        if types is None
        else types.where(types != UNKNOWN, table["markers"])
    )
    return "cluster " + names + " (" + words + ")"


def _of_samples(results: Results) -> Iterator[str]:
    table = results.tables.get("samples")
    if table is None:
        yield (
            "The cells did not go through this package's quality control, so empty "
            "droplets, damaged cells and doublets may be among them."
        )
        return
    usual = table[["share_lost", "median_depth"]].median()
    for _, row in table[table["failed"]].iterrows():
        sentence = f"Sample {row['sample']} may have failed."
        if row["share_lost"] > usual["share_lost"] + _NOTABLE_LOSS:
            sentence += (
                f" It lost {row['share_lost']:.0%} of its barcodes, where the median "
                f"sample lost {usual['share_lost']:.0%}."
            )
        if row["median_depth"] < usual["median_depth"] / 2:
            sentence += (
                f" Its cells have about {row['median_depth']:,.0f} counts, against "
                f"{usual['median_depth']:,.0f}."
            )
        yield f"{sentence} Check whether the answer holds without it."
    if table["median_mito_share"].isna().all():
        yield "No mitochondrial gene was recognised, so damaged cells could not be found."


def _of_clusters(results: Results) -> Iterator[str]:
    columns = ["stability", "doublet_score", "mito_share", "batch_share"]
    table = results.tables["clusters"]
    values = table.reindex(columns=columns)
    mito = values["mito_share"]
    has_many_samples = len(results.tables.get("samples", ())) >= 3
    signs = {
        "The border of {} is a matter of chance: other random starts draw it elsewhere.": (
            values["stability"] < _UNSTABLE
        ),
        "Empty droplets may make up {}.": table["empty_droplets"],
        "Debris or dying cells may make up {}, given the many mitochondrial counts.": (
            mito > max(_MITO_SHARE, 2 * mito.fillna(0).median())
        ),
        "Pairs of cells may make up {}, though a rare, large type looks the same.": (
            values["doublet_score"] > _DOUBLET_SCORE
        ),
        "A single sample gave nearly all cells of {}.": (
            has_many_samples & (values["batch_share"] > _ONE_SAMPLE)
        ),
    }
    titles = _cluster_titles(results)
    for sentence, is_so in signs.items():
        if is_so.any():
            yield sentence.format(series(titles[is_so]))
    if n_unknown := results.sizes.get(UNKNOWN):
        sentence = (
            f"No name was found for {counted(n_unknown, 'cell')}. They are reported "
            "together as unknown, and may be of several types."
        )
        if results.question:
            sentence += " A gene can then seem to change because their mix does."
        yield sentence


def _of_tests(results: Results) -> Iterator[str]:
    for name, what in {"genes": "genes", "shares": "share"}.items():
        if name not in results.changes:
            continue
        rows = results.changes[name].dropna(subset="pvals")
        n_tests = rows.groupby("group")["comparison"].nunique()
        n_tests = n_tests.reindex(list(results.sizes), fill_value=0)
        lacking = {
            "": n_tests == 0,
            " in some comparisons": n_tests.between(
                1, rows["comparison"].nunique() - 1
            ),
        }
        for where, is_so in lacking.items():
            if is_so.any():
                types = series((results.titles[k] for k in n_tests.index[is_so]), 30)
                yield (
                    f"The {what} of {types} could not be tested{where}, for want of cells "
                    "in enough samples. That says nothing on whether they changed."
                )


def doubts(results: Results) -> list[str]:
    """Return a sentence or two for each doubt that the tables give."""
    return [*_of_samples(results), *_of_clusters(results), *_of_tests(results)]
