"""Reading the samples of a folder: those that a sheet lists, or else those that are plain.

Without a sheet, a folder is read only if one rule settles it. Each sample has one matrix:
called cells go before all droplets, a pipeline's own matrix before any other, and a copy of
other matrices' cells is no sample. What remains must have one layout.
"""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path

import numpy as np
from anndata import AnnData

from .._methods.quality.depths import n_unfiltered
from .._utils.checks import listing
from .._utils.log import info, notify
from .._utils.messages import Argument, Message, text_of
from .._utils.types import Mask
from .common import FORMATS, NamedError, UnusableError, naming_errors
from .copies import Cells, have_same_cells
from .formats import MATRICES, OTHER_FORMATS, read_matrix, reader_of
from .hdf5 import is_other_hdf5
from .joining import join_samples
from .layouts import (
    TEXT,
    Candidate,
    best_of_layouts,
    ending_of,
    files_in,
    is_folder,
    refuse,
    sample_names,
)
from .lines import first_bytes
from .sheet import ListedPath, Sheet
from .soups import add_soup, raw_beside

#: A copy may have this share of a sample's cells beyond those of the samples, as another
#: call of the cells does.
_FEW_MORE_CELLS = 0.1
#: Beside matrices, only a text file with so many columns is taken for a table of cells.
_WIDE = 25


def _is_wide_text(path: Path) -> bool:
    if not (ending_of(path) in TEXT and path.is_file()):
        return False
    return max(map(first_bytes(path).split(b"\n")[0].count, b"\t,;")) > _WIDE


def _find(folder: Path, cells_in: str | None) -> tuple[list[Candidate], set[Path]]:
    """Return the matrices that their names leave in question, and all files of counts."""
    files = list(files_in(folder))
    matrices = [p for p in files if ending_of(p) in MATRICES or p.is_dir()]
    tables = [p for p in files if re.search(r"\.(sf|genes\.results)(\.gz)?$", p.name)]
    is_table = _is_wide_text if matrices else lambda path: ending_of(path) in TEXT
    tables = tables or list(filter(is_table, files))
    paths = [p for p in matrices if not is_other_hdf5(p)] + (tables if cells_in else [])
    if not paths:
        cause = f"is a folder without matrix.mtx. Pass {FORMATS}; for text, also "
        raise UnusableError(Message(cause, Argument("cells_in"), "."))
    candidates = best_of_layouts([Candidate.at(path, folder) for path in paths], folder)
    unknown = (path for path in files if ending_of(path) in OTHER_FORMATS)
    return candidates, {*matrices, *tables, *unknown}


def _read_each(
    paths: Sequence[Path], cells_in: str | None
) -> Generator[AnnData, None, None]:
    """Yield each matrix. Among several formats, only the text tables take ``cells_in``."""
    are_text = [ending_of(path) in TEXT for path in paths]
    last_genes = None
    for path, takes_side in zip(paths, are_text, strict=True):
        adata = read_matrix(path, cells_in if takes_side or not any(are_text) else None)
        if last_genes is not None and adata.var.equals(last_genes):
            adata.var = last_genes.copy()  # which shares the text of the names
        last_genes = adata.var
        yield adata


def _in_one_folder(candidates: Sequence[Candidate]) -> Mask:
    """Return candidates × candidates: whether two lie in the folder of one sample."""
    first = np.array([each.below.parts[0] for each in candidates])
    in_layout = np.array([each.cost is not None for each in candidates])
    at_top = in_layout & np.array([not each.parts for each in candidates])
    near = (first[:, None] == first) | at_top[:, None] | at_top
    # A pipeline has given two of its own matrices the names of different samples.
    return np.asarray(near & ~(in_layout[:, None] & in_layout))


def _only_repeats(copy: Cells, originals: Sequence[Cells], *, is_lesser: bool) -> bool:
    """Return whether a matrix adds nothing to those whose cells it has.

    If it has as many cells as one of them and other counts, it is another reading of that
    sample. That is passed over only if its kind ``is_lesser``.
    """
    usual_size = np.median([each.adata.n_obs for each in originals])
    if copy.n_cells_beyond(originals) > _FEW_MORE_CELLS * usual_size:
        return False
    is_larger = copy.adata.n_obs >= (1 + _FEW_MORE_CELLS) * usual_size
    if len(originals) > 1 or is_larger or is_lesser:
        return True
    return bool(np.median(originals[0].differences_in(copy)) < 1e-3)


def _samples_among(
    candidates: list[Candidate], matrices: list[AnnData], folder: Path
) -> list[int]:
    """Return the positions of the matrices that are samples, or refuse a doubt."""
    cells = [Cells(adata) for adata in matrices]
    # A saved analysis may have replaced its counts.
    has_counts = [
        own.has_counts or not each.is_saved
        for each, own in zip(candidates, cells, strict=True)
    ]
    in_question = list(compress(range(len(cells)), has_counts))
    if all(each.is_saved for each in candidates):
        in_question = list(range(len(cells)))
    same = have_same_cells(cells, _in_one_folder(candidates))

    kept: list[int] = []
    # A matrix may hold all droplets without a word of it in its name.
    ranks = [
        (each.rank[0] or bool(n_unfiltered(own.depth, own.adata.n_vars)), *each.rank)
        for each, own in zip(candidates, cells, strict=True)
    ]
    for k in sorted(in_question, key=lambda k: (ranks[k], matrices[k].n_obs)):
        originals = list(compress(kept, same[k, kept]))
        if not originals:
            kept.append(k)
            continue
        is_lesser = ranks[k] > ranks[originals[0]]
        if not _only_repeats(
            cells[k], [cells[j] for j in originals], is_lesser=is_lesser
        ):
            rivals = [candidates[j] for j in (*originals, k)]
            refuse([candidates[j] for j in in_question], folder, twice=rivals)

    # A matrix that joins all of them shows that they are one study, whatever their layouts.
    are_joined = same[:, kept].all(axis=1).any()
    if len({candidates[k].layout for k in kept}) > 1 and not are_joined:
        refuse([candidates[k] for k in sorted(kept)], folder)
    return kept


def _read_samples(
    candidates: list[Candidate], files: set[Path], folder: Path, cells_in: str | None
) -> tuple[list[Candidate], list[AnnData]]:
    """Read each sample once, and name the matrices that are passed over."""
    matrices = list(_read_each([each.path for each in candidates], cells_in))
    kept = _samples_among(candidates, matrices, folder) if len(candidates) > 1 else [0]
    chosen = [candidates[k] for k in kept]
    for k in kept:
        info(f"Found {candidates[k].path}")
        add_soup(matrices[k], candidates[k].path)
    soups = {raw_beside(each.path) for each in chosen}
    others = {p for p in files - {c.path for c in chosen} if p.absolute() not in soups}
    if others:
        below = [path.relative_to(folder).as_posix() for path in sorted(others)]
        notify(
            "Passed over these, as other copies of the same cells or as no counts in "
            f"a format asked for: {listing(below, len(below))}"
        )
    return chosen, [matrices[k] for k in kept]


def read_folder(
    folder: Path, cells_in: str | None, sheet: Sheet | None = None
) -> AnnData:
    """Return the samples of a plain folder. A sheet only shows a missing one early."""
    with naming_errors(folder):
        candidates, files = _find(folder, cells_in)
    if (
        sheet
        and len(candidates) > 1
        and not any(c.may_name_samples for c in candidates)
    ):
        paths = "\n".join(each.below.as_posix() for each in candidates)
        words = [word for name in sheet.rows for word in name.split("_")]
        if not all(word in paths for word in words):
            sheet.require_samples(sample_names(candidates, folder), folder)
    with naming_errors(folder):
        chosen, matrices = _read_samples(candidates, files, folder, cells_in)
        if len(chosen) == 1:
            return matrices[0]
        names = sample_names(chosen, folder)
        order = np.argsort(names, kind="stable")
        matrices = [matrices[k] for k in order]
        has_own_column = any("sample" in adata.obs for adata in matrices)
        column = "sample_file" if has_own_column else "sample"
        return join_samples(matrices, sorted(names), column)


@contextmanager
def _naming_row(listed: ListedPath, path: Path) -> Iterator[None]:
    """Put the sheet's row before an error of its matrix."""
    try:
        with naming_errors(path):
            yield
    except NamedError as error:
        raise NamedError(Message(f"For {listed.row}: ", text_of(error))) from None


def _located(folder: Path, typed: str) -> Path:
    """Return a sheet's path, which may have been typed on Windows."""
    path = folder / Path(typed).expanduser()
    return path if path.exists() else folder / typed.replace("\\", "/")


def _matrix_at(path: Path, cells_in: str | None) -> Path:
    """Return the matrix that a sheet's path means: itself, or that of a sample's folder."""
    if not is_folder(path):
        reader_of(path)  # refuses a missing file, or one of no format that we read
        return path
    candidates = _find(path, cells_in)[0]
    best = min(each.rank for each in candidates)
    candidates = [each for each in candidates if each.rank == best]
    if len(candidates) > 1:
        msg = (
            f"holds several matrices: {listing(c.below.as_posix() for c in candidates)}. "
            "Give the path of one."
        )
        raise UnusableError(msg)
    return candidates[0].path


def read_listed(folder: Path, sheet: Sheet, cells_in: str | None) -> AnnData:
    """Return exactly the matrices of a sheet's paths, under its names."""
    if not is_folder(folder):
        msg = (
            f"{folder} is no folder, and the sheet's paths are relative to one. Pass that "
            "folder, or remove the column `path`."
        )
        raise ValueError(msg)
    paths = []
    for listed in sheet.paths:
        path = _located(folder, listed.path)
        with _naming_row(listed, path):
            paths.append(_matrix_at(path, cells_in))
    matrices = []
    reading = _read_each(paths, cells_in)
    for listed, path in zip(sheet.paths, paths, strict=True):
        with _naming_row(listed, path):
            matrices.append(next(reading))
    reading.close()
    _refuse_copies(sheet.paths, paths, matrices)
    for adata, path in zip(matrices, paths, strict=True):
        add_soup(adata, path)
        if "sample" in adata.obs:
            adata.obs = adata.obs.rename(columns={"sample": "sample_in_file"})
    with naming_errors(folder):
        return join_samples(
            matrices, [listed.sample for listed in sheet.paths], "sample"
        )


def _refuse_copies(
    listed: Sequence[ListedPath], paths: Sequence[Path], matrices: Sequence[AnnData]
) -> None:
    files = np.array([str(path.resolve()) for path in paths])
    same = have_same_cells([Cells(adata) for adata in matrices]) | (
        files[:, None] == files
    )
    pairs = [
        f"{listed[i].row} and {listed[j].row}" for i, j in np.argwhere(np.triu(same, 1))
    ]
    if pairs:
        msg = (
            f"These rows have the same cells: {'; '.join(pairs[:10])}. Copies pass for "
            "replicates, and make false clusters. Keep each sample once."
        )
        raise ValueError(msg)
