"""The public call that reads a file or a folder."""

from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd
from anndata import AnnData

from .._adata.core.objects import layer_names
from .._utils.checks import require_choice
from .._utils.messages import Argument, Message
from .formats import read_matrix
from .layouts import is_folder
from .modalities import genes_only
from .sheet import Sheet, read_sheet
from .soups import add_soup
from .studies import read_folder, read_listed


def read_file(
    path: Path, cells_in: str | None = None, sheet: Sheet | None = None
) -> AnnData:
    """Return all that a file or a folder holds, with the columns of a sheet."""
    if sheet and sheet.paths:
        adata = read_listed(path, sheet, cells_in)
    elif is_folder(path):
        adata = read_folder(path, cells_in, sheet)
    else:
        adata = read_matrix(path, cells_in)
        add_soup(adata, path)
    if sheet:
        sheet.annotate(adata, sheet.samples_in(adata, path))
    return adata


def read(
    path: str | PathLike[str],
    *,
    samples: str | PathLike[str] | pd.DataFrame | None = None,
    cells_in: Literal["rows", "columns"] | None = None,
    layer: str | None = None,
    raw: bool = False,
) -> AnnData:
    """Read counts from a file or a pipeline's folder, as the command line does.

    Antibodies go to `obsm["antibodies"]`, and other features that are no genes are named in
    a notice. :doc:`/input` lists the formats and the limits. A file that cannot be read
    raises a `ValueError` with its name and the cause.

    Parameters
    ----------
    path
        An `.h5ad`, `.zarr`, 10x `.h5`, `.loom` or Matrix Market file, a text table, or a
        folder with one sample or several.
    samples
        A sample sheet, as a text table or a DataFrame, with a column `sample`. Its other
        columns go to `obs`. If it has a column `path`, relative to the folder, exactly
        those matrices are read; if not, the samples that are found must be the sheet's.
    cells_in
        Which side of a text table is the cells. Only text tables take it, and they must.
    layer
        The layer with the counts. A copy of it takes the place of the file's `X`.
    raw
        Take the counts and the genes in `.raw`, without the file's `X` and layers.

    Returns
    -------
    Cells × genes, in memory. Several samples are joined, and named in `obs["sample"]`.
    Where a pipeline's raw matrix lies beside the called cells, `varm["ambient"]` has the
    sums of its barcodes under 100 counts, as genes × samples.
    """
    if cells_in is not None:
        require_choice("`cells_in`", cells_in, ["rows", "columns"])
    if raw and layer is not None:
        msg = "`.raw` has no layers. Pass `layer` or `raw=True`, but not both."
        raise ValueError(msg)
    given = (
        Path(samples).expanduser() if isinstance(samples, str | PathLike) else samples
    )
    sheet = None if given is None else read_sheet(given)
    adata = read_file(Path(path).expanduser(), cells_in, sheet)
    if raw and adata.raw is None:
        cause = f"{path} has no `.raw`. Leave out "
        raise ValueError(Message(cause, Argument("raw", True), "."))
    if raw:
        adata = adata.raw.to_adata()
    if layer is not None:
        require_choice(f"layer of {path}:", layer, layer_names(adata))
        adata.X = adata.layers[layer].copy()
    if raw or layer is not None:
        adata.uns.pop("log1p", None)  # it described the `X` that was replaced
    return genes_only(adata)
