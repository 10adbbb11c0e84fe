"""Telling genes from antibodies, guides, peaks and other features."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._choices import listing
from .._runtime import warn
from .._types import Array
from .arguments import column

# Names are compared in lower case, by their letters and digits alone. Merging objects
# appends a suffix to a column's name.
_COLUMN = re.compile(
    r"(?:(?:feature|library|assay|data)?(?:types?|modality|modalities)|assay|mod)"
    r"(?:\d+|x|y)?|featuretypes\w+"
)
_MODALITIES = {
    "genes": r"geneexpression|gex|m?rna|rnaseq|scrna|expression|genes?",
    "antibodies": r"antibod(?:y|ies)(?:capture|derivedtags?)?|adts?|ab|abseq|cite(?:seq)?"
    r"|prot|(?:surface)?proteins?(?:expression)?|antigencapture",
    "hashtags": r"htos?|hash(?:tags?|ing)|cellhashing|cmos?|multiplexing(?:capture)?",
    "guides": r"crispr(?:guide)?(?:capture)?|guides?(?:capture)?|s?grnas?|gdo",
    "peaks": r"peaks?|atac(?:seq)?|chromatinaccessibility",
    "controls": r"negativecontrol\w*|\w+codeword|genomiccontrol",
}
_MISSING_OR_BIOTYPE = re.compile(
    r"|nan?|none|null|unknown|tec|artifact|ribozyme|antisense|\w*(?:rna|gene|coding\w*)"
    r"|\w*(?:transcript|intronic|overlapping|segment|region)"
)


def _letters(name: object) -> str:
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return re.sub(r"[\W_]", "", text.casefold())


def modality(value: object) -> str | None:
    """Return the modality that a feature type names, if it is a known one."""
    word = _letters(value)
    return next(
        (m for m, names in _MODALITIES.items() if re.fullmatch(names, word)), None
    )


@dataclass(frozen=True)
class Mixture:
    """A ``var`` column by which the features are not all of one modality."""

    column: str
    #: Which features are surely no genes; none, if no genes would be left.
    foreign: Array
    #: The number of features of each type that is not known to be a gene.
    types: dict[str, int]


def _mixture(name: str, values: pd.Series[str], used: Array) -> Mixture | None:
    codes, types = pd.factorize(values)
    sizes = np.bincount(codes[used] + 1, minlength=len(types) + 1)
    modalities = {k: modality(value) for k, value in enumerate(types) if sizes[k + 1]}
    has_genes = "genes" in modalities.values()
    if _letters(name).startswith("feature") and has_genes:
        # Cell Ranger's name for any other library of feature barcodes
        modalities |= {
            k: "custom" for k in modalities if _letters(types[k]) == "custom"
        }
        unclear = [
            k
            for k in modalities
            if not (modalities[k] or _MISSING_OR_BIOTYPE.fullmatch(_letters(types[k])))
        ]
    else:
        unclear = []
    others = [k for k in modalities if modalities[k] not in {None, "genes"}]
    foreign = np.isin(codes, others)
    if foreign[used].all():
        if len({modalities[k] for k in others}) < 2:
            return None
        foreign[:] = False
    counted = {str(types[k]).strip(): int(sizes[k + 1]) for k in others + unclear}
    return Mixture(name, foreign, counted) if counted else None


def find_mixtures(adata: AnnData, used: Array | None = None) -> list[Mixture]:
    """Return the columns that show several modalities among the features ``used``."""
    used = np.ones(adata.n_vars, bool) if used is None else used
    names = [
        n
        for n in adata.var.columns
        if isinstance(n, str) and _COLUMN.fullmatch(_letters(n))
    ]
    mixtures = (_mixture(name, column(adata, "var", name), used) for name in names)
    return [mixture for mixture in mixtures if mixture]


def warn_of_mixed_features(adata: AnnData, used: Array | None) -> None:
    """Say so if features of several modalities are taken as one composition."""
    for mixture in find_mixtures(adata, used)[:1]:
        warn(
            f"`var[{mixture.column!r}]` shows that the features are of several kinds, "
            f"among them {listing(mixture.types)}. Their counts are taken as one "
            "composition, in which the largest decide. Subset the object to one kind, or "
            "pass `mask_var` to `tl.ca`."
        )
