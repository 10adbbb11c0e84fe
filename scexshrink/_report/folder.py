"""Writing a report's folder, whole or not at all."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd
from anndata import AnnData

from .._adata.core.analysis import Analysis
from .._io.writing import atomically, fault_of_parent, write_table
from .._utils.checks import listing, require_flag
from .._utils.docs import documented
from .._utils.errors import ScexshrinkWarning
from .._utils.log import info
from .._utils.messages import Argument, Message
from .figures import draw
from .page import page
from .tables import TABLES, Results, column_of_types, question_of

#: All that a report's folder can hold, beside its figures.
_FILES = {
    "report.html",
    "cells.h5ad",
    "analysis.py",
    *(f"{name}.csv" for name in TABLES),
}


def require_free_folder(folder: Path, *, force: bool) -> None:
    """Refuse a folder that cannot be written, or whose files would be lost."""
    files = [
        p.relative_to(folder) for p in folder.rglob("[!.]*") if p.name != "figures"
    ]
    others = sorted(
        p.as_posix()
        for p in files
        if not (str(p) in _FILES or p.match("figures/*.pdf"))
    )
    msg: str
    if fault := fault_of_parent(folder.resolve()):
        msg = fault
    elif folder.is_file() or folder.resolve() == Path.cwd().resolve():
        msg = f"{folder} is a file, or the working folder. Name a new folder."
    elif others:
        msg = (
            f"{folder} has files of no report: {listing(others, 3)}. Name a new folder."
        )
    elif files and not force:
        cause = f"{folder} holds a report. Name a new folder, or overwrite it with "
        msg = Message(cause, Argument("force", value=True), ".")
    else:
        return
    raise ValueError(msg)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list of our warnings, whatever the filters; afterwards they are issued."""
    noted: list[str] = []
    caught: list[tuple[Warning | str, type[Warning]]] = []

    def note(message: Warning | str, category: type[Warning]) -> None:
        if category is not ScexshrinkWarning or str(message) not in noted:
            caught.append((message, category))
            noted.extend([str(message)] * (category is ScexshrinkWarning))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ScexshrinkWarning)
            warnings.showwarning = lambda text, kind, *_: note(text, kind)
            yield noted
    finally:
        for message, category in caught:
            warnings.warn(message, category, stacklevel=4)


def write_folder(
    results: Results,
    folder: Path,
    warned: Sequence[str],
    more: Mapping[str, Callable[[Path], object]],
) -> None:
    """Write the page, tables and figures, and ``more`` files by their names."""
    with atomically(folder.resolve()) as draft:
        draft.mkdir()
        tables = [name for name in TABLES if name in results.tables]
        for name in tables:
            write_table(results.tables[name], draft / f"{name}.csv")
        # The disk takes the cells while the figures are drawn.
        with ThreadPoolExecutor(1) as pool:
            writing = [pool.submit(write, draft / name) for name, write in more.items()]
            pictures = draw(results, draft / "figures")
        for each in writing:
            each.result()
        files = [*(f"{name}.csv" for name in tables), *more]
        text = page(results, pictures, list(dict.fromkeys(warned)), files)
        (draft / "report.html").write_text(text, "utf-8", "backslashreplace")


@documented
def report(
    adata: AnnData,
    folder: str | PathLike[str],
    *,
    condition_key: str | None = None,
    replicate_key: str | None = None,
    groupby: str | None = None,
    gene_sets: Mapping[str, Sequence[str]]
    | pd.DataFrame
    | str
    | PathLike[str]
    | None = None,
    reference: str | float | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    force: bool = False,
) -> None:
    """Write one page on an analysed study, with its tables and figures.

    The page `report.html` gives the answer, what to doubt, the samples, the types, each
    type's changes and the methods, in words for someone who has never used scanpy. It is
    one file that loads nothing. :doc:`/command-line` lists the folder's files.

    Parameters
    ----------
    adata
        An object with its counts, a graph and clusters. It is not changed. Its
        `obsm["X_umap"]` is drawn if it has one.
    folder
        A new or empty folder. It is written whole or not at all.
    condition_key
        The `obs` column with the conditions. `None` compares nothing.
    replicate_key
        The `obs` column with the donors or animals. `None` is `"sample"`.
    groupby
        The `obs` column with the types. `None` is the names of
        :func:`scexshrink.tl.annotate`, or else `"cell_type"`, `"cluster"` or `"leiden"`.
    gene_sets
        The pathways, in any form that :func:`scexshrink.tl.compare_gene_sets` takes.
    {reference, covariates, interaction, trend}
    force
        Replace an earlier report. A folder with any other file is never replaced.
    """
    analysis = Analysis(adata)
    require_flag("force", force)
    question = question_of(
        condition_key,
        replicate_key,
        gene_sets,
        reference=reference,
        covariates=covariates,
        interaction=interaction,
        trend=trend,
    )
    path = Path(folder).expanduser()
    require_free_folder(path, force=force)
    column = column_of_types(adata, groupby)
    analysis.stored_graph(None)
    with noting_warnings() as warned:
        results = Results.of(adata, column, question, gene_sets)
    write_folder(results, path, warned, {})
    info(f"    finished: wrote {path / 'report.html'}")
