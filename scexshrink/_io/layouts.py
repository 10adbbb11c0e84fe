"""Finding the samples in a folder, as pipelines and GEO lay them out.

One rule serves all: a path's words are the pipeline's own, or else the sample's name.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .._utils.checks import listing
from .common import UnusableError

_DEEPEST = 6
#: The words that pipelines put in paths, with how far a matrix under them is from the
#: one to analyse. Of a sample's matrices, the one with the least sum is read.
_WORDS = {
    r"filtered|all-sample|all-well": -10,
    r"raw|unfiltered": 10,
    r"genefull(?:_ex50pas|_exonoverintron)?|em|uniform|rescue|propunique|h5|total": 1,
    r"velocyto|sj|(?:un)?spliced|ambiguous|mature|nascent|tf|probe|tcc|modified": 100,
    r"cells_x_genes|per_sample_outs|sample(?=_(?:filtered|raw|feature))|solo\.out"
    r"|gene[-_ ]expression"
    r"|matri(?:x|ces)|mtx|gz|outs?|bc|counts?|features?|genes?|cells?|peaks?|mex|dge"
    r"|multi|all"
    r"|quants_mat|alevin|af_quant|uniqueandmult|barcodes?|rows|cols|names|metadata"
    r"|tsv|txt|csv|bed|h5ad|loom|quant|sf|results": 0,
}
_RULES = [
    (re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE), cost)
    for words, cost in _WORDS.items()
]
#: Genomes and bin sizes, which are other views of the same cells.
_VIEW = re.compile(r"_?(?:hg\d\d|mm\d\d?|GRC[hmz]\d\d|square_\d+um)$", re.IGNORECASE)
_NO_MATRIX = re.compile(r"molecule_info|^analysis|spatial_enrichment", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """A file, with what the words of its path say."""

    path: Path
    sample: str
    cost: int

    @classmethod
    def at(cls, path: Path, folder: Path) -> Part:
        """Judge a path by its words below ``folder``."""
        name, cost = path.relative_to(folder).as_posix(), 0
        for words, each in _RULES:
            name, n_words = words.subn("/", name)
            cost += each * n_words
        pieces = (piece.strip("._- ") for piece in name.split("/"))
        return cls(path, "_".join(dict.fromkeys(filter(None, pieces))), cost)


def files_in(
    folder: Path, endings: tuple[str, ...], depth: int = _DEEPEST
) -> Iterator[Path]:
    """Yield the files with these endings, gzipped or not, but no hidden ones."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        path = Path(entry.path)
        if entry.name.startswith((".", "__MACOSX", "SC_")) or _NO_MATRIX.search(
            entry.name
        ):
            continue
        if entry.is_file() and entry.name.lower().removesuffix(".gz").endswith(endings):
            yield path
        elif (
            depth
            and entry.is_dir()
            and not folder.resolve().is_relative_to(path.resolve())
        ):
            yield from files_in(path, endings, depth - 1)


def samples_in(folder: Path, endings: tuple[str, ...]) -> dict[str, Path]:
    """Return the matrix to read for each sample."""
    parts = [Part.at(path, folder) for path in files_in(folder, endings)]
    # Parse writes all samples once more as one, and Cell Ranger their raw droplets.
    joint = [
        p
        for p in parts
        if re.search("all-(sample|well)", str(p.path.relative_to(folder)))
    ]
    if any(p.sample and p.cost < 0 for p in parts):
        parts = [p for p in parts if p.sample or p.cost <= 0]
    samples: dict[str, Path] = {}
    best: dict[str, Part] = {}
    for part in sorted(joint or parts, key=lambda p: (p.cost, p.path.suffix == ".gz")):
        first = best.setdefault(part.sample, part)
        twin = str(part.path).removesuffix(".gz") == str(first.path).removesuffix(".gz")
        if not twin and (part.cost == first.cost or first.cost > 50):
            names = listing(str(p.path.relative_to(folder)) for p in (first, part))
            msg = f"holds several matrices for one sample: {names}. Pass one of them."
            raise UnusableError(msg)
        samples[part.sample or folder.resolve().name] = first.path
    sources = {_VIEW.sub("", name) for name in best}
    if len(best) > 1 and (len(sources) < len(best) or "" in sources):
        names = listing(str(path.relative_to(folder)) for path in samples.values())
        msg = f"may hold one sample twice, as for two genomes: {names}. Pass one."
        raise UnusableError(msg)
    return dict(sorted(samples.items()))


def list_beside(matrix: Path, role: str, *, shared: bool = False) -> Path | None:
    """Return the list whose name matches ``role``; if ``shared``, maybe all samples'."""
    own = Part.at(matrix, matrix.parent)
    parts = [
        Part.at(path, matrix.parent)
        for path in files_in(matrix.parent, (".tsv", ".txt", ".csv", ".bed"), depth=0)
        if re.search(role, path.name.lower().replace("cells_x_genes", ""))
    ]
    fitting = [p for p in parts if p.sample == own.sample]
    if not fitting:  # GEO gives each of a sample's files an accession of its own
        bare = [re.sub(r"GS[EM]\d+_?", "", p.sample) for p in (own, *parts)]
        fitting = [
            p
            for p, name in zip(parts, bare[1:], strict=True)
            if name and name == bare[0]
        ]
        alone = len(list(files_in(matrix.parent, (".mtx",), depth=0))) == 1
        fitting = fitting or [
            p
            for p, name in zip(parts, bare[1:], strict=True)
            if (shared or alone) and not name
        ]
    ranked = sorted(fitting, key=lambda p: (abs(p.cost - own.cost), len(p.path.name)))
    return ranked[0].path if ranked else None
