"""What can be known to be wrong with a study before its matrices are read."""

import warnings
from argparse import Namespace

import anndata as ad
import h5py
import pandas as pd

from .._adata.conditions.designs import whole_study_designs
from .._adata.conditions.request import Columns, Request
from .._adata.conditions.study import find_study
from .._adata.core.arguments import gene_labels
from .._adata.core.gene_lists import match_lists
from .._adata.core.genes import namings, symbol_column
from .._io.common import naming_errors
from .._io.layouts import ending_of, files_in, is_folder
from .._io.sheet import read_sheet
from .._methods.conditions.gene_sets import FEWEST_GENES
from .._report.tables import Question
from .._utils.checks import listing
from .._utils.log import printing_notices
from ..tl._lists import read_lists

#: Files of these kinds can bring columns of their own.
_WITH_COLUMNS = {".h5ad", ".zarr", ".loom"}
#: Each sample of a sheet stands for so many cells.
_CELLS = 20


def _named_columns(args: Namespace, question: Question | None) -> dict[str, str]:
    """Return each column that the flags name, with its flag."""
    by_flag = {
        "--condition": [args.condition],
        "--replicate": [question and question.replicate_key],
        "--covariate": args.covariate or [],
        "--interaction": [args.interaction],
        "--integrate": args.integrate or [],
        "--groupby": [args.groupby]
        * (args.groupby not in {"cluster", "cluster_state"}),
    }
    return {name: flag for flag, names in by_flag.items() for name in names if name}


def require_design(
    obs: pd.DataFrame, args: Namespace, question: Question | None
) -> None:
    """Refuse columns that the cells lack, and a question that they cannot answer."""
    for name, flag in _named_columns(args, question).items():
        if name not in obs:
            msg = (
                f"{flag} needs a column {name!r}, and there are only "
                f"{listing(obs.columns, 30)}. Check its spelling, or add it to --samples."
            )
            raise ValueError(msg)
    if question:
        request = Request(groupby=None, **vars(question))
        # The comparison will say the same again.
        with printing_notices(lambda _: None), warnings.catch_warnings(action="ignore"):
            cells = ad.AnnData(obs=obs.copy())
            study = find_study(Columns.read(cells, request))
            if study.has_rows_as_sums:
                msg = (
                    f"Most of `obs[{study.replicate_key!r}]` have only a few rows in a "
                    "condition, so the rows cannot be cut into types. For single cells, "
                    "pass the column with the donors as --replicate. For a bulk table, "
                    "call `tl.compare_genes` in Python."
                )
                raise ValueError(msg)
            whole_study_designs(study)


def _columns_beforehand(args: Namespace) -> pd.DataFrame | None:
    """Return the cells' columns, if the sheet or a file's ``obs`` alone shows them all."""
    path = args.input
    if not args.samples and ending_of(path) == ".h5ad" and h5py.is_hdf5(path):
        with naming_errors(path), h5py.File(path) as file:
            return pd.DataFrame(ad.io.read_elem(file["obs"]))
    sheet = read_sheet(args.samples) if args.samples else None
    obs = sheet.columns.rename_axis("sample").reset_index() if sheet else None
    if obs is not None:
        obs = obs.loc[obs.index.repeat(_CELLS)].reset_index(drop=True)
    files = files_in(path) if is_folder(path) else [path]
    has_more = any(ending_of(p) in _WITH_COLUMNS or "metadata" in p.name for p in files)
    needed = {args.condition, args.replicate, args.interaction, args.groupby, None}
    needed |= {*(args.covariate or ()), *(args.integrate or ())}
    if obs is not None and needed <= {*obs.columns, None}:
        return obs
    if has_more or not path.exists() or (obs is None and needed <= {"sample", None}):
        return None
    return pd.DataFrame(columns=["sample"]) if obs is None else obs


def require_before_reading(args: Namespace, question: Question | None) -> None:
    """Refuse a missing or damaged list, a misspelt column, and an untestable design."""
    for flag, path in {
        "--cell-types": args.cell_types,
        "--gene-sets": args.gene_sets,
    }.items():
        if path:
            with warnings.catch_warnings(action="ignore"):
                read_lists(flag, path, ())
    obs = None if args.demo else _columns_beforehand(args)
    if obs is not None:
        require_design(obs, args, question)


def require_known_genes(adata: ad.AnnData, args: Namespace) -> None:
    """Refuse lists that have none of the object's genes."""
    labels = gene_labels(adata, symbol_column(adata))
    for path, fewest in ((args.cell_types, 1), (args.gene_sets, FEWEST_GENES)):
        if path:
            try:
                with (
                    printing_notices(lambda _: None),
                    warnings.catch_warnings(action="ignore"),
                ):
                    members = read_lists(str(path), path, labels)
                    match_lists(members, labels, namings(adata), fewest)
            except ValueError as error:
                msg = f"{path}: {error}"
                raise ValueError(msg) from None
