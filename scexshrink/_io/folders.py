"""A Matrix Market file with its lists of cells and features, and several samples as one.

scanpy's reader takes only gzipped new and plain old 10x folders.
"""

from __future__ import annotations

import csv
import re
from io import StringIO
from pathlib import Path
from typing import Any

import anndata as ad
import pandas as pd
from scipy import sparse

from .._adata.inputs.features import modality
from .._utils.checks import listing
from .._utils.log import report, warn
from .common import UnusableError, assemble, require_length, require_shape, with_numbers
from .layouts import list_beside
from .lines import paragraphs
from .market import Market

#: The names under which pipelines write cells in rows. 10x has them in columns.
_CELLS_IN_ROWS = re.compile("cells_x_|quants_mat|spliced")


def _table(path: Path, **options: Any) -> pd.DataFrame:
    try:
        text = StringIO("".join(paragraphs(path)).rstrip("\x1a\n"))
    except UnicodeDecodeError:
        msg = f"has a {path.name} in an unknown encoding. Save it as UTF-8."
        raise UnusableError(msg) from None
    try:
        table: pd.DataFrame = pd.read_csv(text, na_filter=False, dtype=str, **options)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        msg = f"has a {path.name} that is no regular table ({error}). Export it again."
        raise UnusableError(msg) from None
    return table.map(str.strip, na_action="ignore").fillna("")


def _list(path: Path, **options: Any) -> pd.DataFrame:
    table = _table(
        path, sep="," if ".csv" in path.name else "\t", header=None, **options
    )
    if table.shape[1] == 1 and table[0].str.contains("[,;]").all():
        msg = f"has a {path.name} with commas or semicolons. Save it tab-separated."
        raise UnusableError(msg)
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def _features(path: Path) -> pd.DataFrame:
    """Know the columns by their content, and else by 10x's order: ID, name, type."""
    table = _list(path)
    columns = [table[c] for c in table.columns]
    is_type = [c.nunique() < 20 and any(map(modality, c.unique())) for c in columns]
    types = [
        c
        for c, typed in zip(columns, is_type, strict=True)
        if typed and len(columns) > 1
    ]
    rest = [c for c in columns if not types or c is not types[-1]]
    distinct = [c[c != ""].nunique() > (c != "").sum() / 2 for c in rest]
    naming = [
        c
        for c, own in zip(rest, distinct, strict=True)
        if own and not c.str.isdigit().all()
    ]
    ids, names = naming[:2] if len(naming) > 1 else (rest[0], (naming or rest[:2])[-1])
    first, second = (c.str.match(r"[\w.:-]{0,40}\d{5}").mean() for c in (ids, names))
    if second > max(0.5, first + 0.25):
        ids, names = names, ids
    var = pd.DataFrame({"gene_ids": ids.tolist()}, index=names.tolist())
    if types or (len(columns) == 3 and len(naming) < 3 and columns[2] is not names):
        var["feature_types"] = (types or columns)[-1].tolist()
    return var


def _required(path: Path | None, usual_name: str) -> Path:
    if path is None:
        msg = f"has no {usual_name} for its matrix. Copy the whole folder."
        raise UnusableError(msg)
    return path


def _annotations(matrix: Path) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Return ``obs`` and ``var``, and whether the layout has cells in rows."""
    genes = list_beside(matrix, r"(features|genes|_cols)(?!\.names)", shared=True)
    barcodes = list_beside(matrix, r"barcodes|_rows|(?<![a-z])cells")
    if not barcodes and (cells := list_beside(matrix, "cell_metadata")):  # Parse
        obs, var = _table(cells), _table(_required(genes, "all_genes.csv"))
        obs = with_numbers(obs.set_index(obs.columns[0]).rename_axis(None))
        ids, names = var.iloc[:, 0], var.get("gene_name", var.iloc[:, 0])
        return obs, var.set_axis(names.where(names != "", ids).tolist()), True
    if not genes and (bed := list_beside(matrix, r"peaks.*\.bed", shared=True)):
        peaks = _list(bed, comment="#")
        var = pd.DataFrame(index=(peaks[0] + ":" + peaks[1] + "-" + peaks[2]).tolist())
        var["feature_types"] = "Peaks"
    else:
        var = _features(_required(genes, "features.tsv or genes.tsv"))
    if symbols := list_beside(matrix, r"genes\.names"):  # kb-python
        names = pd.Series("".join(paragraphs(symbols)).splitlines()).str.strip()
        require_length(symbols.name, len(names), len(var))
        var.index = pd.Index(names.tolist())
    obs = pd.DataFrame(index=_list(_required(barcodes, "barcodes.tsv"))[0].tolist())
    return obs, var, bool(_CELLS_IN_ROWS.search(matrix.name))


def read_market(path: Path) -> ad.AnnData:
    """Return the sample whose matrix is at ``path``."""
    obs, var, by_cells = _annotations(path)
    market, shape = Market.open(path), (len(obs), len(var))
    if (market.shape if by_cells else market.shape[::-1]) == shape[::-1] != shape:
        by_cells = not by_cells
    n_cells, n_features = market.shape if by_cells else market.shape[::-1]
    require_shape(n_cells, n_features)
    require_length("its barcodes", len(obs), n_cells)
    require_length("its features", len(var), n_features)
    counts = market.read()
    return assemble(sparse.csr_matrix(counts if by_cells else counts.T), obs, var)


def join_samples(samples: dict[str, ad.AnnData]) -> ad.AnnData:
    """Return one study, with the features that all samples measured."""
    parts, (first, *others) = samples.values(), samples.values()
    if all("gene_ids" in p.var and p.var["gene_ids"].is_unique for p in parts):
        symbols = dict(zip(first.var["gene_ids"], first.var_names, strict=True))
        # An ID is the same gene, whatever a sample's genome calls it.
        for part in others:
            part.var_names = [symbols.get(i, f"{i} ") for i in part.var["gene_ids"]]
    column = "sample_file" if any("sample" in part.obs for part in parts) else "sample"
    repeats = pd.Index(
        [name for part in parts for name in part.obs_names]
    ).has_duplicates
    study = ad.concat(
        samples, label=column, merge="first", index_unique="-" if repeats else None
    )
    for name in {name for part in parts for name in part.obs} - set(study.obs):
        study.obs[name] = pd.concat(
            [part.obs.reindex(columns=[name]) for part in parts]
        )[name].to_numpy()
    n_listed = len({name for part in parts for name in part.var_names})
    if study.n_vars < min(part.n_vars for part in parts) / 2:
        msg = (
            f"holds samples with only {study.n_vars:,} features in common: "
            f"{listing(samples)}. Pass the matrix of one, or a folder of like samples."
        )
        raise UnusableError(msg)
    report(
        f"Joined {len(samples)} samples, named in obs[{column!r}]: {listing(samples)}"
    )
    if repeats:
        report("Appended its sample to each cell's name, since barcodes repeat")
    if n_listed > study.n_vars:
        warn(
            f"Left out {n_listed - study.n_vars:,} features that some samples never "
            "measured."
        )
    return study
