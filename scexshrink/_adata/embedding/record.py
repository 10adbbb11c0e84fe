"""Reading and writing a fit, whose parts lie in ``uns`` and beside the cells and genes.

docs/stored-data.md lists the keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from anndata import AnnData

from ..._methods.ca.fit import Cells, Centres, Fit, Genes, PowerRule
from ..._methods.ca.flavors import FLAVORS, Flavor
from ..._utils.checks import listing
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, warn
from ..._utils.types import Array, Mask
from ..core.call import Call
from ..core.links import Keys, next_order
from ..core.objects import Entry, require_anndata
from ..core.records import keys_of, kind_of, load_record, new_record
from .validity import (
    MovedError,
    cells_are_complete,
    gene_skew,
    require_own_genes,
    require_same_orientation,
)

KINDS = ("ca", "lra")
#: The fields of a fit that its record has under the same names.
_INERTIAS = "inertia", "inertia_ratio", "total_inertia"
_STORED_AS_THEY_ARE = *_INERTIAS, "noise_edge", "damping", "mean_power", "ridge"


@dataclass(frozen=True, kw_only=True)
class StoredFit(Fit):
    """A fit and its keys. The methods know only the fit."""

    keys: Keys

    @classmethod
    def of(cls, fit: Fit, keys: Keys) -> StoredFit:
        """Return a fit under these keys."""
        learnt = {field.name: getattr(fit, field.name) for field in fields(Fit)}
        return cls(**learnt, keys=keys)


def cell_columns(key: str) -> list[str]:
    """Return the columns of ``obs`` that belong to the fit under ``key``."""
    return [f"{key}_mass", f"{key}_inertia", f"{key}_beta"]


def claim_fit(call: Call, key: str) -> None:
    """Claim a key for a fit."""
    # Concatenating drops a fit's record, and keeps its cells.
    ours = key in KINDS or f"{key}_mass" in call.adata.obs
    also = [] if ours else [("obsm", key), ("varm", key)]
    call.claim(key, *KINDS, also=also)


def fit_entries(
    adata: AnnData, fit: StoredFit, arguments: Mapping[str, object]
) -> list[Entry]:
    """Return the entries that store a fit in place of any earlier one."""
    keys = fit.keys
    cells = fit.cells
    genes = fit.genes
    rule = fit.power_rule
    key = keys.key
    params = dict(arguments)
    constants = dict[str, object]()
    if fit.kind == "ca":
        params |= {"beta": rule.given, "formula": rule.formula}
        constants = {"powers": rule.kind, "n_vars": rule.n_genes, **asdict(fit.flavor)}
    if fit.centres and fit.centres.batches:
        constants["batches"] = np.array(fit.centres.batches, object)
    params |= {"layer": keys.layer, "batch_key": keys.batch_key}
    content = {name: getattr(fit, name) for name in _STORED_AS_THEY_ARE} | constants
    content |= {"obsm_key": keys.obsm_key, "n_genes": genes.n_fitted}
    content |= {
        "gene_skew": gene_skew(genes),
        "order": next_order(adata, key, keys.layer),
    }
    record = new_record(fit.kind, {**params, "n_comps": len(fit.inertia)}, **content)
    damped = cells.undamped is not cells.coordinates
    entries: dict[tuple[str, str], object] = {
        ("obsm", keys.obsm_key): cells.coordinates,
        ("obsm", f"{key}_undamped"): cells.undamped if damped else None,
        ("obs", f"{key}_mass"): cells.mass,
        ("obs", f"{key}_inertia"): cells.inertia,
        ("obs", f"{key}_beta"): cells.powers,
        ("varm", key): genes.standard,
        ("var", f"{key}_mass"): genes.mass,
        ("var", f"{key}_inertia"): genes.inertia,
        ("uns", key): record,
    }
    for part in ("pooled", "centre"):
        name = f"{key}_{part}"
        entries["var", name] = entries["varm", name] = None
        if fit.centres:
            values = np.zeros((adata.n_vars, len(fit.centres.pooled)))
            values[genes.used] = getattr(fit.centres, part).T
            single = values.shape[1] == 1
            where = "var" if single else "varm"
            entries[where, name] = values[:, 0] if single else values
    return [(slot, name, value) for (slot, name), value in entries.items()]


def dropping_other_fit(adata: AnnData, fit: StoredFit) -> list[Entry]:
    """Return entries that delete another fit under this one's key, and its integrations."""
    key = fit.keys.key
    is_ca = kind_of(adata, key) == "ca"
    if not is_ca or np.array_equal(adata.uns[key].get("inertia"), fit.inertia):
        return []
    notify(
        f"The query's own analysis in `uns[{key!r}]` is dropped: its cells are now "
        "in the reference's axes. To keep both, pass `key_added`."
    )
    integrations = keys_of(adata, "integrate")
    on_top = [
        k for k in integrations if adata.uns[k].get("params", {}).get("key") == key
    ]
    return [("uns", name, None) for name in (key, *on_top)]


def _entry(adata: AnnData, fit: StoredFit, slot: str, name: str) -> Array:
    if name not in getattr(adata, slot):
        msg = (
            f"`{slot}[{name!r}]` is gone, as happens when objects are concatenated. Run "
            f"`tl.{fit.kind}` again."
        )
        raise OutOfDateError(msg)
    values = np.asarray(getattr(adata, slot)[name])
    # Genes that an outer join has added took no part, just like those without counts.
    return np.nan_to_num(values) if slot.startswith("var") else values


def _undamped_key(fit: StoredFit) -> str:
    return f"{fit.keys.key}_undamped" if np.any(fit.damping != 1) else fit.keys.obsm_key


def _read_cells(adata: AnnData, fit: StoredFit) -> Cells:
    key = fit.keys.key
    obsm_key = fit.keys.obsm_key
    damped = np.any(fit.damping != 1)
    undamped = _entry(adata, fit, "obsm", _undamped_key(fit))
    mass = _entry(adata, fit, "obs", f"{key}_mass")
    shown = np.asarray(adata.obsm[obsm_key]) if obsm_key in adata.obsm else None
    place = f"obsm[{_undamped_key(fit)!r}]"
    complete = cells_are_complete(fit, mass, undamped, shown, place)
    obs = adata.obs
    names = (f"{key}_inertia", f"{key}_beta")
    inertia, powers = (np.asarray(obs[name]) if name in obs else None for name in names)
    coordinates = undamped * fit.damping.astype(np.float32) if damped else undamped
    return Cells(
        mass=mass,
        inertia=inertia,
        undamped=undamped,
        coordinates=coordinates,
        powers=powers,
        complete=complete,
    )


def _read_genes(adata: AnnData, fit: StoredFit) -> Genes:
    key = fit.keys.key
    standard = _entry(adata, fit, "varm", key)
    mass = _entry(adata, fit, "var", f"{key}_mass")
    require_own_genes(fit, mass, standard)
    name = f"{key}_inertia"
    inertia = _entry(adata, fit, "var", name) if name in adata.var else None
    return replace(fit.genes, mass=mass, inertia=inertia, standard=standard)


def _read_centres(
    adata: AnnData, fit: StoredFit, record: Mapping[str, Any]
) -> Centres | None:
    if fit.keys.batch_key is not None and record["format_version"] == 1:
        return None  # see format_1.py
    batches = tuple(str(name) for name in record.get("batches", ()))
    slot = "varm" if len(batches) > 1 else "var"
    keys = f"{fit.keys.key}_pooled", f"{fit.keys.key}_centre"
    stored = (_entry(adata, fit, slot, key)[fit.genes.used].T for key in keys)
    pooled, centre = map(np.atleast_2d, stored)
    return Centres(pooled, centre, batches)


def _axes_alone(key: str, record: Mapping[str, Any]) -> StoredFit:
    """Return the fit of a record, with no cell and no gene."""
    params = record["params"]
    no_values = np.empty(0)
    no_points = np.empty((0, len(record["inertia"])), np.float32)
    flavor = Flavor()
    rule = PowerRule()
    if record["kind"] == "ca":
        flavor = FLAVORS[params["flavor"]]
        constants = {each.name: float(record[each.name]) for each in fields(flavor)}
        flavor = replace(flavor, **constants)
        given = params.get("beta", f"{key}_beta")
        n_vars = int(record["n_vars"])
        rule = PowerRule(record["powers"], given, params["formula"], n_vars)
    return StoredFit(
        kind=record["kind"],
        flavor=flavor,
        inertia=np.asarray(record["inertia"]),
        total_inertia=float(record["total_inertia"]),
        noise_edge=float(record["noise_edge"]),
        damping=np.asarray(record["damping"]),
        mean_power=float(record["mean_power"]),
        ridge=float(record["ridge"]),
        cells=Cells(no_values, no_values, no_points, no_points, complete=False),
        genes=Genes(no_values, no_values, no_points, int(record["n_genes"])),
        centres=None,
        power_rule=rule,
        keys=Keys(
            key=key,
            obsm_key=record["obsm_key"],
            layer=params.get("layer"),
            batch_key=params.get("batch_key"),
        ),
    )


def read_fit(
    adata: AnnData,
    key: str,
    *,
    cells: bool = True,
    genes: bool = True,
    centres: bool = False,
) -> StoredFit:
    """Return the fit under ``key`` in any format, with the parts that a call needs.

    The object may have been subset since. One with results from elsewhere among its
    cells or genes is refused. A part that is not asked for is empty, and may be gone.
    """
    require_anndata(adata)
    if kind_of(adata, key) not in KINDS:
        keys = keys_of(adata, *KINDS, "integrate")
        msg = (
            f"There is no analysis under the key {key!r}. Run `tl.ca` first, also "
            f"after concatenating. This object has: {listing(keys)}."
        )
        raise OutOfDateError(msg)
    record = load_record(adata, key)
    try:
        fit = _axes_alone(key, record)
    except KeyError:
        msg = f"`uns[{key!r}]` was merged from different analyses. Run `tl.ca` again."
        raise OutOfDateError(msg) from None
    if cells:
        fit = replace(fit, cells=_read_cells(adata, fit))
    if genes:
        fit = replace(fit, genes=_read_genes(adata, fit))
    if cells and genes:
        place = f"obsm[{_undamped_key(fit)!r}]"
        require_same_orientation(fit, record.get("gene_skew"), place)
    if centres and fit.kind == "ca" and fit.genes.complete:
        fit = replace(fit, centres=_read_centres(adata, fit, record))
    return fit


def genes_of_fit(adata: AnnData, key: str) -> Mask:
    """Return the genes that took part in a fit, which needs only their masses."""
    fit = read_fit(adata, key, cells=False, genes=False)
    return np.asarray(_entry(adata, fit, "var", f"{key}_mass") > 0)


def warn_if_moved(adata: AnnData, fit: StoredFit) -> None:
    """Say so if the embedding that a user sees is not the one that a call works in."""
    shown = adata.obsm.get(fit.keys.obsm_key)
    try:
        cells = read_fit(adata, fit.keys.key).cells.coordinates
    except MovedError as error:
        warn(f"{error} This call goes by the genes' axes.")
    except OutOfDateError:  # the cells are gone, or those of several objects
        return
    else:
        if shown is None or shown is cells:
            return
        shown = np.asarray(shown)
        step = max(len(cells) // 1000, 1)
        alike = shown.shape == cells.shape
        if not (alike and np.allclose(shown[::step], cells[::step], 1e-3, 1e-6)):
            warn(
                f"`obsm[{fit.keys.obsm_key!r}]` was cut, flipped or replaced since "
                "`tl.ca` wrote it. This call works in the axes as they were, not in "
                "those values."
            )
