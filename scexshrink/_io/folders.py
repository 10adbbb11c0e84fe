"""A Matrix Market file with its lists of cells and features.

scanpy's reader takes only gzipped new and plain old 10x folders.
"""

import csv
import re
from io import StringIO
from itertools import compress
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from .._adata.core.features import modality
from .._engine.groups import Groups
from .._utils.checks import listing
from .._utils.log import notify
from .common import UnusableError, assemble, require_length, require_shape, with_numbers
from .layouts import list_beside
from .lines import paragraphs
from .market import read_entries

#: The names under which pipelines write cells in rows. 10x has them in columns.
_CELLS_IN_ROWS = re.compile("cells_x_|quants_mat|spliced")


def _table(path: Path, **options: Any) -> pd.DataFrame:
    text = StringIO("".join(paragraphs(path)).rstrip("\x1a\n"))
    try:
        table: pd.DataFrame = pd.read_csv(text, na_filter=False, dtype=str, **options)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        msg = f"has a {path.name} that is no regular table ({error}). Export it again."
        raise UnusableError(msg) from None
    return table.map(str.strip, na_action="ignore").fillna("")


def _list(path: Path, **options: Any) -> pd.DataFrame:
    """Return a list's columns, also from lines in quotes, and without row numbers."""
    sep = "," if ".csv" in path.name else "\t"
    table = _table(path, sep=sep, header=None, **options)
    table = table[(table != "").any(axis=1)].reset_index(drop=True)
    if table.shape[1] == 1 and table[0].str.contains("[,;]").all():
        msg = f"has a {path.name} with commas or semicolons. Save it tab-separated."
        raise UnusableError(msg)
    unquoted_blanks = r' +(?=(?:[^"]*"[^"]*")*[^"]*$)'
    for line, separator in ((r".*\t", "\t"), (r"\d+ +\S", unquoted_blanks)):
        if table.shape[1] == 1 and table[0].str.match(line).all():
            fields = table[0].str.split(separator, expand=True).fillna("")
            table = fields.map(lambda text: text.strip('" '))
    numbers = pd.to_numeric(table[0], errors="coerce")
    has_row_numbers = table.shape[1] > 1 and (numbers.diff()[1:] == 1).all()
    return table.iloc[:, 1:] if has_row_numbers else table


def _features(path: Path) -> pd.DataFrame:
    """Know the columns by their content, and else by 10x's order: ID, name, type."""
    table = _list(path)
    columns = [table[c] for c in table.columns]
    is_type = [c.nunique() < 20 and any(map(modality, c.unique())) for c in columns]
    types = list(compress(columns, is_type)) if len(columns) > 1 else []
    rest = [c for c in columns if not types or c is not types[-1]]
    distinct = [c[c != ""].nunique() > (c != "").sum() / 2 for c in rest]
    naming = [c for c in compress(rest, distinct) if not c.str.isdigit().all()]
    ids, names = naming[:2] if len(naming) > 1 else (rest[0], (naming or rest[:2])[-1])
    first, second = (c.str.match(r"[\w.:-]{0,40}\d{5}").mean() for c in (ids, names))
    if second > max(0.5, first + 0.25):
        ids, names = names, ids
    var = pd.DataFrame({"gene_ids": ids.tolist()}, index=names.tolist())
    if types or (len(columns) == 3 and len(naming) < 3 and columns[2] is not names):
        var["feature_types"] = (types or columns)[-1].tolist()
    return var


def _required(path: Path | None, usual_name: str, matrix: Path) -> Path:
    if path is None:
        beside = sorted(matrix.parent.iterdir())
        found = [p.name for p in beside if p.is_file() and p != matrix]
        msg = (
            f"has no {usual_name} that is named as its matrix is. Beside it are: "
            f"{listing(found, 8)}. Rename the right list, or copy the whole folder."
        )
        raise UnusableError(msg)
    return path


def _cells(barcodes: Path) -> pd.DataFrame:
    """Return ``obs``, with the libraries that kb-python lists beside the barcodes."""
    names = _list(barcodes).iloc[:, 0]
    prefixes = barcodes.with_name(
        barcodes.name.replace(".barcodes.", ".barcodes.prefix.")
    )
    if prefixes == barcodes or not prefixes.is_file():
        return pd.DataFrame(index=names.tolist())
    libraries = _list(prefixes).iloc[:, 0]
    require_length(prefixes.name, len(libraries), len(names))
    notify(f"Named the barcodes' {libraries.nunique()} libraries in obs['library']")
    names = names if names.is_unique else libraries + names
    return pd.DataFrame({"library": pd.Categorical(libraries)}, index=names.tolist())


def _annotations(matrix: Path) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Return ``obs`` and ``var``, and whether the layout has cells in rows."""
    genes = list_beside(matrix, r"(features|genes|_cols)(?!\.names)")
    barcodes = list_beside(matrix, r"barcodes|_rows|(?<![a-z])cells")
    if not barcodes and (cells := list_beside(matrix, "cell_metadata")):  # Parse
        obs = _table(cells)
        var = _table(_required(genes, "all_genes.csv", matrix))
        obs = with_numbers(obs.set_index(obs.columns[0]).rename_axis(None))
        ids = var.iloc[:, 0]
        names = var.get("gene_name", var.iloc[:, 0])
        return obs, var.set_axis(names.where(names != "", ids).tolist()), True
    if not genes and (bed := list_beside(matrix, r"peaks.*\.bed")):
        peaks = _list(bed, comment="#")
        regions = [f"{c}:{start}-{end}" for c, start, end, *_ in peaks.to_numpy()]
        var = pd.DataFrame(index=regions)
        var["feature_types"] = "Peaks"
    else:
        var = _features(_required(genes, "features.tsv or genes.tsv", matrix))
    symbols = list_beside(matrix, r"genes\.names")
    if symbols:  # kb-python
        names = pd.Series("".join(paragraphs(symbols)).splitlines()).str.strip()
        require_length(symbols.name, len(names), len(var))
        var.index = pd.Index(names.tolist())
    obs = _cells(_required(barcodes, "barcodes.tsv", matrix))
    return obs, var, bool(_CELLS_IN_ROWS.search(matrix.name))


def _by_gene(
    counts: sparse.csr_matrix, var: pd.DataFrame
) -> tuple[sparse.csr_matrix, pd.DataFrame]:
    """Add up alevin-fry's spliced, unspliced and ambiguous columns, if there are such."""
    if not var.index.str.endswith("-U").any() and var.index.is_unique:
        return counts, var
    bare = var.index.str.replace(r"-[SUA]$", "", regex=True)
    codes, genes = pd.factorize(bare.where(bare.isin(var.index), var.index))
    if len(genes) < 2 or np.any(np.bincount(codes) != 3):
        return counts, var
    notify("Added up each gene's spliced, unspliced and ambiguous counts")
    summed = counts @ Groups.numbered(codes).indicator(counts.dtype)
    return sparse.csr_matrix(summed), var[~pd.Index(codes).duplicated()]


def read_market(path: Path) -> ad.AnnData:
    """Return the sample whose matrix is at ``path``."""
    obs, var, by_cells = _annotations(path)
    market = read_entries(path)
    is_alevin = "quants_mat" in path.name
    if is_alevin and market.shape[1] == 3 * len(var):  # it may list each gene only once
        var = pd.concat([var] * 3)
    shape = len(obs), len(var)
    if (market.shape if by_cells else market.shape[::-1]) == shape[::-1] != shape:
        by_cells = not by_cells
    n_cells, n_features = market.shape if by_cells else market.shape[::-1]
    require_shape(n_cells, n_features)
    require_length("its barcodes", len(obs), n_cells)
    require_length("its features", len(var), n_features)
    counts = sparse.csr_matrix(market if by_cells else market.T)
    counts, var = _by_gene(counts, var)
    return assemble(counts, obs, var)
