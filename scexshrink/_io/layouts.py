"""The files in a folder that may be samples, and the lists that belong to a matrix."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from io import StringIO
from pathlib import Path
from typing import NoReturn

from .._utils.checks import listing
from .._utils.messages import SHEET_START, Argument, Message
from .common import UnusableError
from .stores import is_zarr

_OF_PIPELINES = ".dge", ".counts", ".shared", ".count_table", ".sf", ".results", ".out"
TEXT = ".csv", ".tsv", ".txt", ".tab", *_OF_PIPELINES
_ENDING = r"(?:\.[a-z]\w*)?(?:\.gz)?"
_MATRIX = r"matrix\.mtx(?:\.gz)?"
#: What pipelines write below a sample's name. Only here are words not the user's own.
_LAYOUT = re.compile(
    r".*?(?P<joint>^|[/_.-]|(?=Solo\.out/))(?P<own>"
    # Cell Ranger and Space Ranger
    r"(?:outs/)?(?:binned_outputs/square_\d+um/|multi/)?(?:count/)?(?:sample_)?"
    r"(?:filtered|raw)_(?:feature|gene|peak|tf|probe)_bc_matri(?:x|ces)(?:_h5|_mex)?"
    rf"(?:\.h5|/(?:[^/]+/)?{_MATRIX})"
    # STARsolo, kb-python, Parse, alevin-fry and salmon
    r"|Solo\.out/\w+/\w*(?:filtered|raw)/[^/]+"
    r"|counts_(?:un)?filtered(?:_modified)?/[^/]+"
    r"|(?:all-(?:sample|well)/)?DGE_(?:un)?filtered/[^/]+"
    r"|(?:af_quant/)?alevin/quants_mat\.mtx(?:\.gz)?|quant\.sf(?:\.gz)?)"
)
_ALL_DROPLETS = r"raw|unfiltered"
#: How far a word of a layout puts a matrix from the one to analyse. From the last cost on,
#: it holds something else than the counts of genes.
_OTHER_COUNTS = 100
_COSTS = {
    _ALL_DROPLETS: 20,
    r"GeneFull|UniqueAndMult|\.h5|\.total|adata": 2,
    r"Velocyto|SJ|spliced|ambiguous|mature|nascent|\.cell|nucleus": _OTHER_COUNTS,
    r"_tf_|probe|tcc|modified": _OTHER_COUNTS,
}
#: The words of a layout that say which pipeline wrote it, and which counts it has.
_KIND = r"_bc_matri|Solo\.out/\w+|counts_|DGE_|alevin|quant\.sf|raw|unfiltered"
#: A last word that all files share is no part of the samples' names if it is one of these.
_CONTENT = re.compile(
    r"(?i)(?<=.)[_.-](?:(?:read|gene|umi|feature)?counts?|matri(?:x|ces)|(?:un)?filtered|raw|"
    r"cellbender|feature|bc|genes?|umis?|expr(?:ession)?|dge|quant|htseq|readspergene|out)$"
)
#: What a file's name says of its role, and not of its sample.
_ROLE = re.compile(
    r"cells_x_genes|(?<![a-z\d])(?:gs[em]\d+|matri(?:x|ces)|quants_mat|mtx|gz|tsv|txt|csv|bed|barcodes?|features?|genes?|cells?|peaks|rows|cols|names|metadata|counts?|all|dge)(?![a-z\d])"
)
_ACCESSION = r"^GSM\d+"


@dataclass(frozen=True)
class Candidate:
    """A file that may hold a sample."""

    path: Path
    #: That path from the folder that is read, and its parts that can name the sample.
    below: Path
    parts: tuple[str, ...]
    #: The end of the path that a pipeline chose; "" outside any layout that we know.
    own: str

    @classmethod
    def at(cls, path: Path, folder: Path) -> Candidate:
        """Judge a path by its part below ``folder``, which may itself be in a layout."""
        below = path.relative_to(folder)
        text = below.as_posix()
        layout = _LAYOUT.fullmatch((folder.absolute() / below).as_posix())
        if layout:
            own = layout["own"]
            sample = text[: max(len(text) - len(layout["joint"] + own), 0)]
            sample = re.sub(r"(?:outs/)?per_sample_outs/", "", sample)
        else:
            own = ""
            sample = re.sub(rf"(?i)(?:[/_.-]?{_MATRIX}|{_ENDING})$", "", text, count=1)
        return cls(path, below, tuple(filter(None, sample.split("/"))), own)

    @property
    def cost(self) -> int | None:
        """In a pipeline's layout, how far it is from the matrix to analyse; else None."""
        costs = (
            cost * len(re.findall(words, self.own)) for words, cost in _COSTS.items()
        )
        return sum(costs) + (self.path.suffix == ".gz") if self.own else None

    @property
    def is_saved(self) -> bool:
        """Whether it is in a format for analyses, and no pipeline's own."""
        return not self.own and ending_of(self.path) in {".h5ad", ".loom", ".zarr"}

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """Of two matrices with the same cells, the one of the lower rank is read."""
        return bool(re.search(_ALL_DROPLETS, self.own)), not self.own, self.is_saved

    @property
    def layout(self) -> tuple[object, ...]:
        """What the matrices of one study have in common: their depth, and their kind."""
        return len(self.parts), *(re.findall(_KIND, self.own) or [ending_of(self.path)])

    @property
    def may_name_samples(self) -> bool:
        """Whether its format can say which sample each cell is of."""
        is_plain = ending_of(self.path) in {".h5", ".mtx"}
        return not is_plain or bool(
            re.search(r"DGE|count_matrix|cells_x_", self.below.as_posix())
        )


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder of files, and no zarr store."""
    return path.is_dir() and not (path.suffix.lower() == ".zarr" or is_zarr(path))


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files and zarr stores below a folder, but no hidden ones."""
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        if name.startswith((".", "__MACOSX")):
            continue
        path = folder / name
        if not path.is_dir() or is_zarr(path):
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
    by_sample = defaultdict[tuple[str, ...], list[Candidate]](list)
    for each in sorted(candidates, key=lambda each: each.cost or 0):
        if each.own:
            by_sample[each.parts].append(each)
    best: set[Candidate] = set()
    doubt: list[Candidate] = []
    for first, *others in by_sample.values():
        has_other_counts = (first.cost or 0) >= _OTHER_COUNTS
        rivals = [
            each for each in others if has_other_counts or each.cost == first.cost
        ]
        best |= {first, *rivals}
        doubt = doubt or ([first, *rivals] if rivals else [])

    # A pool that Cell Ranger has split into samples also has their multiplets. Parse's
    # matrix of all samples names each cell's own.
    pools = {c.parts[:-1] for c in best if "per_sample_outs" in c.below.parts}
    joint = {c.parts for c in best if re.search("all-(sample|well)/", c.own)}
    best = {
        c
        for c in best
        if c.parts not in pools and not (c.parts and c.parts[:-1] in joint)
    }
    kept = [each for each in candidates if not each.own or each in best]
    if doubt:
        refuse(kept, folder, twice=doubt)
    return kept


def refuse(
    candidates: Sequence[Candidate], folder: Path, twice: Sequence[Candidate] = ()
) -> NoReturn:
    """Refuse a folder that is not plain, with a sheet of its matrices to cut down."""
    if twice:
        names = listing(each.below.as_posix() for each in twice)
        cause = f"may hold one sample twice, in several matrices: {names}"
    else:
        one_of_each = {each.layout: each.below.as_posix() for each in candidates[::-1]}
        names = listing(sorted(one_of_each.values()))
        cause = f"holds matrices in unlike layouts, which may not be one study: {names}"
    sheet = StringIO()
    paths = [each.below.as_posix() for each in candidates]
    rows = zip(sample_names(candidates, folder), paths, strict=True)
    csv.writer(sheet, lineterminator="\n").writerows(rows)
    raise UnusableError(
        Message(
            f"{cause}. Save the sheet below, keep the rows of your samples, and pass it "
            "as ",
            Argument("samples"),
            f".{SHEET_START}{sheet.getvalue()}",
        )
    )


def sample_names(candidates: Sequence[Candidate], folder: Path) -> list[str]:
    """Return the parts of each path that differ from its siblings', each of them whole."""
    paths = [list(each.parts) or [folder.resolve().name] for each in candidates]
    are_files = all(not c.own and ending_of(c.path) != ".mtx" for c in candidates)
    while are_files and (word := _CONTENT.search(paths[0][-1])):
        if not all(path[-1][1:].endswith(word[0]) for path in paths):
            break
        for path in paths:
            path[-1] = path[-1].removesuffix(word[0])
    shared = set(paths[0]).intersection(*paths)
    own_parts = [dict.fromkeys(p for p in path if p not in shared) for path in paths]
    names = ["_".join(own) or p[-1] for own, p in zip(own_parts, paths, strict=True)]
    if len(set(names)) == len(names):
        return names
    return [each.below.as_posix() for each in candidates]


def _words(name: str) -> frozenset[str]:
    """Return the words of a file's name that tell its sample."""
    return frozenset(re.findall(r"[^\W_]+", _ROLE.sub("", name.lower())))


@lru_cache(maxsize=1)  # a thousand samples may lie in one folder
def _listing(names: tuple[str, ...]) -> tuple[dict[str, list[str]], set[object]]:
    """Return a folder's lists by their rarest word, and what marks its matrices."""
    endings = {
        name: ending_of(Path(name)) for name in names if not name.startswith(".")
    }
    frequency = Counter(word for name in endings for word in _words(name))
    lists = defaultdict[str, list[str]](list)
    marks = set[object]()
    for name, ending in endings.items():
        if ending == ".mtx":
            marks |= {_words(name), *re.findall(_ACCESSION, name)}
        elif ending in {".tsv", ".txt", ".csv", ".bed"}:
            lists[min(_words(name), key=frequency.__getitem__, default="")].append(name)
    return lists, marks


def list_beside(matrix: Path, role: str) -> Path | None:
    """Return the list whose name matches ``role``, and says no more than the matrix's."""
    lists, of_matrices = _listing(tuple(os.listdir(matrix.parent)))  # noqa: PTH208
    own = _words(matrix.name)
    own_marks = {own, frozenset(), *re.findall(_ACCESSION, matrix.name)}

    def is_of_another(name: str) -> bool:
        # Names that differ only in their accessions still belong to different samples.
        marks = {_words(name), *re.findall(_ACCESSION, name)}
        return not of_matrices.isdisjoint(marks - own_marks)

    def fit(name: str) -> tuple[int, int, int]:
        n_alike = len(os.path.commonprefix([name, matrix.name]))
        return len(_words(name)), n_alike, -len(name)

    fitting = [
        name
        for name in sorted(name for word in ("", *own) for name in lists.get(word, ()))
        if re.search(role, name.lower().replace("cells_x_genes", ""))
        and _words(name) <= own
        and not is_of_another(name)
    ]
    return matrix.with_name(max(fitting, key=fit)) if fitting else None
