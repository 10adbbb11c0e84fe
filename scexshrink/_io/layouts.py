"""The files in a folder that may be samples, and the lists that belong to a matrix."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from .._utils.checks import listing
from .common import UnusableError
from .stores import is_zarr

_OF_PIPELINES = ".dge", ".counts", ".shared", ".count_table", ".sf", ".results", ".out"
TEXT = ".csv", ".tsv", ".txt", ".tab", *_OF_PIPELINES
_ENDING = r"(?:\.[a-z]\w*)?(?:\.gz)?"
_MATRIX = r"matrix\.mtx(?:\.gz)?"
#: What pipelines write below a sample's name. Only here are words not the user's own.
_LAYOUT = re.compile(
    r"(?P<sample>.*?)(?:^|[/_.-]|(?=Solo\.out/))(?P<own>"
    # Cell Ranger and Space Ranger
    r"(?:outs/)?(?:binned_outputs/square_\d+um/|multi/)?(?:count/)?(?:sample_)?"
    r"(?:filtered|raw)_(?:feature|gene|peak|tf|probe)_bc_matri(?:x|ces)(?:_h5|_mex)?"
    rf"(?:\.h5|/(?:[^/]+/)?{_MATRIX})"
    # STARsolo, kb-python, Parse, alevin-fry and salmon
    r"|Solo\.out/\w+/(?:filtered|raw)/[^/]+"
    r"|counts_(?:un)?filtered(?:_modified)?/[^/]+"
    r"|(?:all-(?:sample|well)/)?DGE_(?:un)?filtered/[^/]+"
    r"|(?:af_quant/)?alevin/quants_mat\.mtx(?:\.gz)?|quant\.sf(?:\.gz)?)"
)
#: How far a word of a layout puts a matrix from the one to analyse.
_COSTS = {
    r"raw|unfiltered": 20,
    r"GeneFull|UniqueAndMult|\.h5|\.total|adata": 2,
    r"Velocyto|SJ|spliced|ambiguous|mature|nascent|\.cell|nucleus": 100,
    r"_tf_|probe|tcc|modified": 100,
}
#: What a file's name says of its role, and not of its sample.
_ROLE = re.compile(
    r"cells_x_genes|(?<![a-z\d])(?:gs[em]\d+|matri(?:x|ces)|quants_mat|mtx|gz|tsv|txt|csv|bed|barcodes?|features?|genes?|cells?|peaks|rows|cols|names|metadata|counts?|all|dge)(?![a-z\d])"
)


@dataclass(frozen=True)
class Candidate:
    """A file that may hold a sample."""

    path: Path
    #: The parts of its path that can name the sample.
    parts: tuple[str, ...]
    #: In a pipeline's layout, how far it is from the matrix to analyse; else None.
    cost: int | None

    @classmethod
    def at(cls, path: Path, folder: Path) -> Candidate:
        """Judge a path by its part below ``folder``, which may itself be in a layout."""
        below = path.relative_to(folder).as_posix()
        if not (layout := _LAYOUT.fullmatch((folder.absolute() / below).as_posix())):
            stem = re.sub(rf"(?i)(?:[/_.-]?{_MATRIX}|{_ENDING})$", "", below, count=1)
            return cls(path, tuple(filter(None, stem.split("/"))), None)
        own = layout["own"]
        cost = sum(each * len(re.findall(words, own)) for words, each in _COSTS.items())
        sample = below[: max(len(below) - len(layout["own"]), 0)].strip("/_.-")
        parts = re.sub(r"(?:outs/)?per_sample_outs/", "", sample).split("/")
        return cls(path, tuple(filter(None, parts)), cost + (path.suffix == ".gz"))


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files and zarr stores below a folder, but no hidden ones."""
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        if name.startswith((".", "__MACOSX")):
            continue
        if not (path := folder / name).is_dir() or is_zarr(path):
            yield path
        elif not any(
            p.is_relative_to(path.resolve()) for p in (*above, folder.resolve())
        ):
            yield from files_in(path, (*above, folder.resolve()))


def ending_of(path: Path) -> str:
    """Return a file's ending in lower case, without a further ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def best_of_layouts(candidates: list[Candidate], folder: Path) -> list[Candidate]:
    """Return the candidates without the lesser matrices of each sample in a layout."""
    best: dict[tuple[str, ...], Candidate] = {}
    in_layouts = (each for each in candidates if each.cost is not None)
    for each in sorted(in_layouts, key=lambda c: c.cost or 0):
        first = best.setdefault(each.parts, each)
        if first is not each and (each.cost == first.cost or (first.cost or 0) >= 100):
            refuse_both([first, each], folder)
    # Parse's matrix of all samples names each cell's own. Cell Ranger's has only droplets.
    of_all = re.compile("/all-(sample|well)/")
    joint = [c for c in best.values() if of_all.search(c.path.absolute().as_posix())]

    def is_covered(each: Candidate) -> bool:
        if "multi/count/raw_" in each.path.as_posix():
            return (
                each.path.parents[2 + (each.path.suffix != ".h5")] / "per_sample_outs"
            ).is_dir()
        return any(each.parts[:-1] == other.parts != each.parts for other in joint)

    kept = [each for each in best.values() if not is_covered(each)]
    return [each for each in candidates if each.cost is None or each in kept]


def refuse_both(candidates: list[Candidate], folder: Path) -> NoReturn:
    """Refuse files of which only some can be read."""
    names = listing(each.path.relative_to(folder).as_posix() for each in candidates)
    msg = (
        f"may hold one sample twice, in several matrices: {names}. Pass one of them, "
        "or move the others away."
    )
    raise UnusableError(msg)


def sample_names(candidates: list[Candidate], folder: Path) -> list[str]:
    """Return the part of each path that differs from its siblings'."""
    paths = [list(each.parts) or [folder.resolve().name] for each in candidates]
    if all(each.cost is None and ending_of(each.path) != ".mtx" for each in candidates):
        words = [re.split(r"(?=[_.-])", path[-1])[::-1] for path in paths]
        n_shared = len(os.path.commonprefix([own[:-1] for own in words]))
        for path, own in zip(paths, words, strict=True):
            path[-1] = "".join(own[n_shared:][::-1])
    shared = set(paths[0]).intersection(*paths)
    own_parts = [dict.fromkeys(p for p in path if p not in shared) for path in paths]
    names = ["_".join(own) or p[-1] for own, p in zip(own_parts, paths, strict=True)]
    if len(set(names)) == len(names):
        return names
    return [each.path.relative_to(folder).as_posix() for each in candidates]


def list_beside(matrix: Path, role: str) -> Path | None:
    """Return the list whose name matches ``role``, and says no more than the matrix's."""

    def words(path: Path) -> set[str]:
        return set(re.findall(r"[^\W_]+", _ROLE.sub("", path.name.lower())))

    def fit(path: Path) -> tuple[int, int, int]:
        n_alike = len(os.path.commonprefix([path.name, matrix.name]))
        return len(words(path)), n_alike, -len(path.name)

    files = [p for p in matrix.parent.iterdir() if not p.name.startswith(".")]
    own = words(matrix)
    rivals = [p for p in files if ending_of(p) == ".mtx" and p != matrix]
    others = [words(p) for p in rivals if words(p) not in (own, set())]
    # Names that differ only in their accessions still belong to different samples.
    accessions = {name for p in rivals for name in re.findall(r"^GSM\d+", p.name)}
    accessions -= set(re.findall(r"^GSM\d+", matrix.name))
    lists = [
        path
        for path in sorted(files)
        if ending_of(path) in {".tsv", ".txt", ".csv", ".bed"}
        and re.search(role, path.name.lower().replace("cells_x_genes", ""))
        and words(path) <= own
        and words(path) not in others
        and not accessions.intersection(re.findall(r"^GSM\d+", path.name))
    ]
    return max(lists, key=fit, default=None)
