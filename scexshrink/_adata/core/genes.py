"""The names of genes: their symbols, their IDs, and what those show."""

from __future__ import annotations

import re
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._utils.types import Array, Mask
from .arguments import column
from .features import letters

#: The names of columns with symbols, in lower case and by their letters alone.
_SYMBOLS = re.compile(
    r"(?:gene|hgnc|mgi)?symbols?|(?:gene|feature)(?:short)?names?|features|genes?|name"
)
#: As in MT-CO1, mt-Nd1, mt:CoI, MT.CYB and GRCh38_MT-ND1, but not MT1A or MTOR.
_MITOCHONDRIAL = r"mt(?:[-:]|[._](?:nd|co|atp|cyb|cytb|rnr|t))"
#: As in HBB, HBA1, Hba-a1, Hbb-bs and hbae1.1, but not HBEGF or HBP1.
_OF_RED_CELLS = r"(?:hb[abdegmqz]\d?|hb[ab](?:-\w+|[ae]\d[.\d]*)|alas2|ahsp)$"
#: alevin and kb name genes by their IDs alone. These are Ensembl's, in human and mouse, for
#: the 13 proteins of the mitochondria and for the adult haemoglobins.
_MITOCHONDRIAL_IDS = (
    r"ENSG00000(?:198(?:695|712|727|763|786|804|840|886|888|899|938)|212907|228253)"
    r"|ENSMUSG000000(?:643(?:41|45|51|54|56|57|58|60|63|67|68|70)|65947)"
)
_HAEMOGLOBIN_IDS = (
    r"ENSG00000(?:188536|206172|244734)|ENSMUSG000000(?:52305|69917|69919|73940)"
)
#: An ID of Ensembl or RefSeq with its version. In the name of a clone, such as AC004381.6,
#: the last number tells different genes apart.
_VERSIONED = r"^((?:.*_)?ENS[A-Z]*\d{6,}|[NX][MR]_\d+)\.\d+(_PAR_Y)?$"
#: The genes' names by their column of `var`; None is the index.
Namings: TypeAlias = "dict[str | None, pd.Index[str]]"


def without_versions(names: pd.Index[str]) -> pd.Index[str]:
    """Return names without the versions of Ensembl IDs, which change with each release."""
    return names.str.replace(
        _VERSIONED, lambda match: match[1] + (match[2] or ""), regex=True
    )


def is_ensembl(names: pd.Index[str]) -> bool:
    """Return whether most names are Ensembl IDs."""
    return bool(np.mean(names.str.match(r"ENS[A-Z]*\d{6}")) > 0.5)


def why_names_differ(**names: pd.Index[str]) -> str:
    """Return the likely cause, if the genes of two owners have few names in common."""
    ours, theirs = names.values()
    cause = "The usual causes are IDs against symbols, or another species"
    if is_ensembl(ours) != is_ensembl(theirs):
        cause = f"There are Ensembl IDs in the {list(names)[is_ensembl(theirs)]} alone"
    elif theirs.str.upper().isin(ours.str.upper()).sum() > 2 * theirs.isin(ours).sum():
        cause = "The names differ in case, as human and mouse symbols do"
    return f"{cause}: the names are like {ours[0]!r} and {theirs[0]!r}."


def are_positions(names: pd.Index[str]) -> bool:
    """Know the names that anndata, R and pandas make up. Entrez IDs are far larger."""
    digits = names.astype(str).str.extract(r"(?i)^(?:V|X|feature-?)?(\d{1,9})$")[0]
    numbers = digits.astype(float)
    return bool(not numbers.hasnans and numbers.median() < 1.5 * len(names))


def namings(adata: AnnData) -> Namings:
    """Return each ``var`` column of text that tells most genes apart."""
    found: Namings = {None: adata.var_names}
    for name in adata.var.columns:
        values = column(adata, "var", name) if isinstance(name, str) else pd.Series()
        if values.dtype.kind in "OUT" and values.nunique() > len(values) / 2:
            text = values.astype(object).fillna("").astype(str)
            found[name] = pd.Index(text)
    return {where: names for where, names in found.items() if not are_positions(names)}


def gene_symbols(adata: AnnData) -> pd.Series[str] | None:
    """Return a column of symbols, if there is one that says more than ``var_names``."""
    for name in adata.var.columns:
        if isinstance(name, str) and _SYMBOLS.fullmatch(letters(name)):
            values = column(adata, "var", name)
            if values.dtype.kind in "OUT" and list(values) != list(adata.var_names):
                return values
    return None


def symbol_column(adata: AnnData) -> str | None:
    """Return the column of symbols, if ``var_names`` are IDs that no reader knows."""
    symbols = gene_symbols(adata)
    are_ids = is_ensembl(adata.var_names) or are_positions(adata.var_names)
    return str(symbols.name) if are_ids and symbols is not None else None


def _named_like(adata: AnnData, labels: Array, *patterns: str) -> Mask:
    """Return the genes whose ``labels``, names or symbols start with one of the patterns.

    The case does not matter, nor does a genome's prefix such as "GRCh38_".
    """
    pattern = rf"(?i)(?:.*_)?(?:{'|'.join(patterns)})"
    symbols = gene_symbols(adata)
    namings = labels, adata.var_names, labels if symbols is None else symbols
    texts = (pd.Index(np.asarray(names, str)) for names in namings)
    found = [text.str.match(pattern) for text in texts]
    return np.asarray(np.any(found, axis=0))


def mitochondrial(adata: AnnData, labels: Array) -> Mask:
    """Return the mitochondrial genes."""
    return _named_like(adata, labels, _MITOCHONDRIAL, _MITOCHONDRIAL_IDS)


def of_red_cells(adata: AnnData, labels: Array) -> Mask:
    """Return the haemoglobins, and two more genes that only red cells have."""
    return _named_like(adata, labels, _OF_RED_CELLS, _HAEMOGLOBIN_IDS)
