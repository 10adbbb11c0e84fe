"""Arguments that name a column of ``obs`` or ``var``, or give its values."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted
from numpy.typing import ArrayLike

from ..._engine.groups import Groups, combinations
from ..._methods.ca.fit import PowerRule
from ..._utils.checks import listing, require_choice, unit_interval
from ..._utils.log import warn
from ..._utils.types import Array, Floats, Indices, Mask

Axis: TypeAlias = Literal["obs", "var"]
Vector: TypeAlias = str | ArrayLike
_NA_OF_R = -(2**31)


def column(adata: AnnData, axis: Axis, name: str) -> pd.Series[Any]:
    """Return a column, or list the columns that there are."""
    frame = getattr(adata, axis)
    require_choice(f"`{axis}` column", name, frame.columns)
    if not isinstance(frame, pd.DataFrame):  # as `read_lazy` leaves it
        frame = frame[[name]].to_memory()
    return with_rs_gaps(pd.Series(frame[name]))


def with_rs_gaps(values: pd.Series[Any]) -> pd.Series[Any]:
    """Return a column in which R's missing integer is a missing value."""
    if values.dtype.kind != "i" or not (values == _NA_OF_R).any():
        return values
    return values.astype("Int64").mask(values == _NA_OF_R)


def as_text(value: Any) -> str:
    """Return a value as it would be typed: "" if missing, and 7.0 as "7"."""
    if pd.isna(value):
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value).strip()


def _series(adata: AnnData, axis: Axis, name: str, value: Vector) -> pd.Series[Any]:
    if isinstance(value, str):
        return column(adata, axis, value)
    index = getattr(adata, f"{axis}_names")
    if np.shape(value) != (len(index),):
        item = "cell" if axis == "obs" else "gene"
        msg = (
            f"`{name}` must have one value for each {item}: shape ({len(index)},), "
            f"not {np.shape(value)}."
        )
        raise ValueError(msg)
    if not isinstance(value, pd.Series):
        return pd.Series(np.asarray(value))
    if not isinstance(value.index, pd.RangeIndex) and not value.index.equals(index):
        msg = (
            f"`{name}` is a Series whose index is not `{axis}_names`. Reindex it, or "
            "pass its values in the right order."
        )
        raise ValueError(msg)
    return value


def numbers(adata: AnnData, axis: Axis, name: str, value: Vector) -> Floats:
    """Return an argument with one number for each cell or gene, in float64."""
    series = _series(adata, axis, name, value)
    if series.dtype.kind not in "iuf":
        msg = f"`{name}` must hold numbers, not values of type {series.dtype}."
        raise ValueError(msg)
    return np.array(series.to_numpy(np.float64, na_value=np.nan))


def power_rule(beta: Vector | None) -> PowerRule:
    """Return the rule that an argument ``beta`` stands for."""
    if beta is None:
        return PowerRule("optimal")
    if isinstance(beta, str):
        return PowerRule("per_cell", beta)
    if np.ndim(beta):
        return PowerRule("per_cell")
    return PowerRule("constant", np.asarray(beta).item())


def powers(adata: AnnData, beta: Vector) -> Floats:
    """Return one power for each cell."""
    constant = not isinstance(beta, str) and np.ndim(beta) == 0
    by_cell = np.full(adata.n_obs, beta) if constant else beta
    return unit_interval("beta", numbers(adata, "obs", "beta", by_cell))


def target_name(target: Vector) -> str:
    """Return what a record says of the target."""
    return target if isinstance(target, str) else "array"


def flags(adata: AnnData, name: str, value: Vector) -> Mask:
    """Return an argument that is True or False for each gene."""
    series = _series(adata, "var", name, value)
    if series.dtype.kind != "b" or series.isna().any():
        msg = (
            f"`{name}` must be True or False for each gene, but has type "
            f"{series.dtype} and {series.isna().sum()} missing values. Convert it to "
            "`bool`."
        )
        raise ValueError(msg)
    return series.to_numpy(bool)


def gene_mask(adata: AnnData, mask_var: Vector | None) -> Mask | None:
    """Return which genes to keep."""
    if mask_var is None:
        return None
    mask = flags(adata, "mask_var", mask_var)
    if not mask.any():
        msg = "`mask_var` keeps no gene. Keep at least two, or pass None for all."
        raise ValueError(msg)
    return mask


def as_list(value: object) -> list[Any]:
    """Return the items of a collection, or else the one value, such as a string."""
    single = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if single else list(value)  # type: ignore[call-overload]


def names(
    argument: str, value: str | Iterable[str] | None, *, or_none: bool = False
) -> list[str]:
    """Return one name or several as a list without repeats."""
    if value is None:
        return []
    listed = as_list(value)
    if not (listed or or_none) or not all(isinstance(name, str) for name in listed):
        msg = f"`{argument}` must be a name or a list of names, not {value!r}."
        raise ValueError(msg)
    return list(dict.fromkeys(listed))


#: A column of numbers with no more values than this may be doses or time points.
_MOST_LEVELS = 20
_PASS_LABELS = "Pass a column of labels, or bin it with `pd.cut`."


def _looks_measured(values: pd.Series[Any], codes: Indices) -> bool:
    """Return whether a column has many numbers, over a tenth of them in a single cell."""
    if values.dtype.kind not in "iuf":
        return False
    sizes = np.bincount(codes[codes >= 0])
    return len(sizes) > _MOST_LEVELS and bool(np.mean(sizes == 1) > 0.1)


def labels(adata: AnnData, name: str, cure: str = _PASS_LABELS) -> pd.Categorical:
    """Return an ``obs`` column of labels, of which some may be missing."""
    values = column(adata, "obs", name)
    labelled = pd.Categorical(values)
    if not isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.kind in "OU":
        # anndata puts text in this order when an object is saved or drawn.
        labelled = labelled.reorder_categories(natsorted(labelled.categories))
    if _looks_measured(values, labelled.codes) and np.any(
        labelled.categories.to_numpy() % 1
    ):
        msg = (
            f"`obs[{name!r}]` holds continuous measurements, not groups, with "
            f"{len(labelled.categories):,} values. {cure}"
        )
        raise ValueError(msg)
    if np.all(labelled.codes < 0):
        msg = f"All cells lack a label in `obs[{name!r}]`. Pass another column."
        raise ValueError(msg)
    return labelled


def groups(adata: AnnData, groupby: str | None, cure: str = _PASS_LABELS) -> Groups:
    """Return the groups of an ``obs`` column that have cells; of None, one called "all"."""
    if groupby is None:
        return Groups(np.zeros(adata.n_obs, np.int32), ("all",))
    if groupby in {"cluster", "cluster_state"} and groupby not in adata.obs:
        msg = (
            f"There is no `obs[{groupby!r}]`. Run `tl.cluster` first, or pass another "
            "column."
        )
        raise ValueError(msg)
    labelled = labels(adata, groupby, cure).remove_unused_categories()
    # Joined objects may have a donor both as the number 1 and as the text "1".
    same_name, names = pd.factorize(
        np.array(list(map(str, labelled.categories)), object)
    )
    return Groups(
        np.append(same_name, -1).astype(np.int32)[labelled.codes], tuple(names)
    )


def gene_positions(
    adata: AnnData, value: str | Iterable[str], gene_symbols: str | None = None
) -> Indices:
    """Return the positions of one or more of ``var_names``, or of a column of symbols."""
    genes = names("genes", [] if value is None else value)
    known = pd.Index(gene_labels(adata, gene_symbols).tolist())
    where = "var_names" if gene_symbols is None else f"var[{gene_symbols!r}]"
    positions, unknown = known.get_indexer_non_unique(genes)
    if len(unknown):
        msg = (
            f"These genes are not in `{where}`: {listing(genes[k] for k in unknown)}. "
            f"Pass names like {known[0]!r}."
        )
        raise ValueError(msg)
    if len(positions) > len(genes):
        repeated = known[positions][known[positions].duplicated()].unique()
        cure = (
            "Call `var_names_make_unique()`"
            if gene_symbols is None
            else "Pass their `var_names`"
        )
        msg = f"Several genes are named {listing(repeated)}. {cure}."
        raise ValueError(msg)
    return np.asarray(positions)


def gene_labels(adata: AnnData, gene_symbols: str | None) -> Array:
    """Return each gene's entry in a ``var`` column, or its name where it has none."""
    if gene_symbols is None:
        return np.asarray(adata.var_names, str)
    symbols = column(adata, "var", gene_symbols).astype(object)
    symbols = symbols.map(
        as_text, na_action="ignore"
    )  # Entrez IDs with gaps are floats
    return np.asarray(np.where(symbols.isna(), adata.var_names, symbols), str)


def batches(adata: AnnData, columns: Sequence[str]) -> Groups:
    """Return the combinations of some columns' ``groups`` that have cells; of none, one."""
    combined = Groups.one(adata.n_obs)
    for name in columns:
        values = column(adata, "obs", name)
        n_missing = values.isna().sum()
        if n_missing:
            msg = (
                f"{n_missing} cells have no batch in `obs[{name!r}]`. Give them one, or "
                "drop them."
            )
            raise ValueError(msg)
        own = groups(adata, name, f"Each would be its own batch. {_PASS_LABELS}")
        if _looks_measured(values, own.codes):
            warn(
                f"`obs[{name!r}]` looks like a continuous measurement, with {len(own):,} "
                "values. Each is taken as a batch; if so meant, make it categorical."
            )
        combined = _crossed(combined, own) if combined.names else own
    return combined


def _crossed(first: Groups, second: Groups) -> Groups:
    """Return the pairs of two groupings that have cells, in the order of the first."""
    pairs, cells = combinations(first, second)
    both = zip(first.codes[cells], second.codes[cells], strict=True)
    names = tuple(f"{first.names[i]}, {second.names[j]}" for i, j in both)
    return Groups(pairs.codes.astype(np.int32), names)
