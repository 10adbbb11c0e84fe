"""Telling genes from antibodies, guides, peaks and other features."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.types import Mask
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
    "controls": r"controls|negativecontrol\w*|\w+codeword|genomiccontrol",
}
_MISSING_OR_BIOTYPE = re.compile(
    r"|nan?|none|null|unknown|tec|artifact|ribozyme|antisense|\w*(?:rna|gene|coding\w*)"
    r"|\w*(?:transcript|intronic|overlapping|segment|region)"
)


#: Where only its name shows that a feature is no gene. Each needs a separator or a
#: number that no gene's symbol has, so ADTRP, NEGR1 and the worm's adt-1 stay.
_BY_NAME = re.compile(
    r"(?P<hashtags>(?:HTO|Hashtag|CMO)(?:[-_. ]\w.*|\d{3})|(?:HTO|Hashtag)\d+|.*\|stAbO)"
    r"|(?P<antibodies>.*(?:\|pAbO|[-_. ](?:ADT|PROT|AbSeq)|TotalSeq.*|\(Ab\))"
    r"|(?:ADT|CITE|AbSeq)[-_:]\D.*)"
    r"|(?P<peaks>chr\w{1,30}?[-:_]\d+[-_]\d+|(?:\d\d?|[XY])[-:_]\d{3,}[-_]\d{3,})"
    r"|(?P<controls>(?:NegPrb|NegProbe|Negative|SystemControl|FalseCode|Blank)[-_. ]?\d+"
    r"|(?:NegControl|(?:Unassigned|Deprecated)Codeword|Intergenic_Region_).*|NegProbe-WTX)",
    re.IGNORECASE,
)
#: Most symbols and IDs, which need no closer look.
_PLAIN = re.compile(
    r"(?!HTO|CMO|BLANK|NEG)[A-Z]{1,4}[A-Z\d]{0,3}(?:\d*(?:-\d+[A-Z]\d+)?(?:\.\d+)?)"
)


def letters(name: object) -> str:
    """Return a name in lower case, by its letters and digits alone."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return re.sub(r"[\W_]", "", text.casefold())


def modality(value: object) -> str | None:
    """Return the modality that a feature type names, if it is a known one."""
    word = letters(value)
    matching = (m for m, names in _MODALITIES.items() if re.fullmatch(names, word))
    return next(matching, None)


@dataclass(frozen=True)
class Mixture:
    """Evidence that the features are not all of one modality."""

    #: Where it stands, as a message names it, and each feature's type by it.
    source: str
    kinds: pd.Series[str]
    #: Which features are surely no genes; none, if no genes would be left.
    foreign: Mask
    #: The number of features of each type that is not known to be a gene.
    types: dict[str, int]


def _mixture(name: str, values: pd.Series[str], used: Mask) -> Mixture | None:
    codes, types = pd.factorize(values)
    sizes = np.bincount(codes[used] + 1, minlength=len(types) + 1)
    modalities = {k: modality(value) for k, value in enumerate(types) if sizes[k + 1]}
    has_genes = "genes" in modalities.values()
    if letters(name).startswith("feature") and has_genes:
        # Cell Ranger's name for any other library of feature barcodes
        modalities |= {k: "custom" for k in modalities if letters(types[k]) == "custom"}
        unknown = {k: letters(types[k]) for k in modalities if not modalities[k]}
        unclear = [k for k in unknown if not _MISSING_OR_BIOTYPE.fullmatch(unknown[k])]
    else:
        unclear = []
    others = [k for k in modalities if modalities[k] not in {None, "genes"}]
    foreign = np.isin(codes, others)
    if foreign[used].all():
        if len({modalities[k] for k in others}) < 2:
            return None
        foreign[:] = False
    source = f"var[{name!r}]" if name else "var_names"
    counted = {str(types[k]).strip(): int(sizes[k + 1]) for k in others + unclear}
    return Mixture(source, values, foreign, counted) if counted else None


@lru_cache(maxsize=1)  # an analysis asks this of the same names in every call
def _kinds_by_name(names: tuple[object, ...]) -> pd.Series[str]:
    texts = (str(name)[:200] for name in names)
    matches = (None if _PLAIN.fullmatch(t) else _BY_NAME.fullmatch(t) for t in texts)
    return pd.Series([m.lastgroup if m else "genes" for m in matches], dtype=object)


def find_mixtures(adata: AnnData, used: Mask | None = None) -> list[Mixture]:
    """Return what shows several modalities among the features in the mask ``used``."""
    used = np.ones(adata.n_vars, bool) if used is None else used
    titled = [name for name in adata.var.columns if isinstance(name, str)]
    names = [name for name in titled if _COLUMN.fullmatch(letters(name))]
    mixtures = (_mixture(name, column(adata, "var", name), used) for name in names)
    by_name = _kinds_by_name(tuple(adata.var_names.to_numpy(object)))
    return [mixture for mixture in (*mixtures, _mixture("", by_name, used)) if mixture]


def features_like(adata: AnnData, mask: Mask | None) -> Mask | None:
    """Return the features that form one composition with those of a mask; None for all.

    A mask that keeps only genes thus leaves the antibodies out of the depth, and the
    other way round.
    """
    if mask is None:
        return None
    alike = np.ones(adata.n_vars, bool)
    for mixture in find_mixtures(adata):
        alike &= np.isin(mixture.foreign, mixture.foreign[mask])
    return None if alike.all() else alike


def warn_of_mixed_features(adata: AnnData, used: Mask | None) -> None:
    """Say so if features of several modalities are taken as one composition."""
    for mixture in find_mixtures(adata, used)[:1]:
        warn(
            f"`{mixture.source}` shows that the features are of several kinds, "
            f"among them {listing(mixture.types)}. Their counts are taken as one "
            "composition, in which the largest decide. Subset the object to one kind, or "
            "pass `mask_var` in Python."
        )
