"""The steps of one run."""

from argparse import Namespace
from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.figure import Figure

from .. import datasets, pp, tl
from .._adata.arguments import batches
from .._adata.features import find_mixtures
from .._adata.fit_record import read_fit
from .._files.reading import read
from .._files.writing import atomically, require_destination, write
from .._messages import Message, text_of
from ..pl._canvas import cell_colours, scatter_cells


def _require_other_output(args: Namespace, loss: str) -> None:
    if args.input and args.output.exists() and args.output.samefile(args.input):
        msg = f"{args.output}: writing here would lose {loss}. Choose another output."
        raise ValueError(msg)


def _load(args: Namespace) -> AnnData:
    adata = datasets.pbmc68k() if args.demo else read(args.input, args.cells_in)
    if args.raw:
        if adata.raw is None:
            msg = f"{_name(args)} has no `.raw`. Leave out --raw."
            raise ValueError(msg)
        _require_other_output(args, "`X` and the layers")
        adata = adata.raw.to_adata()
    print(
        f"Read {adata.n_obs:,} cells and {adata.n_vars:,} features from {_name(args)}"
    )
    while mixture := next((m for m in find_mixtures(adata) if m.foreign.any()), None):
        _require_other_output(args, "the features that are not genes")
        others = adata.var[mixture.column][mixture.foreign].astype(str).value_counts()
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in others.items())
        print(f"Left out {others.sum():,} features that are not genes: {kinds}")
        adata = adata[:, ~mixture.foreign].copy()
    return adata


def _name(args: Namespace) -> str:
    return (
        "the 68k PBMC sample that ships with scanpy" if args.demo else str(args.input)
    )


def _draw(adata: AnnData, key: str, color: str, path: Path) -> None:
    """Draw the first two axes, or the only one against zero."""
    points = np.zeros((adata.n_obs, 2))
    points[:, : adata.obsm[key].shape[1]] = adata.obsm[key][:, :2]
    figure = Figure(figsize=(5, 4.2))
    ax = figure.subplots()
    scatter_cells(ax, cell_colours(adata, color), points)
    ax.set(xlabel="CA 1", ylabel="CA 2", title=color)
    with atomically(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")


def run(args: Namespace) -> None:
    """Read, shrink, embed, write and draw."""
    if args.output:
        require_destination(args.output, (".h5ad", ".zarr"), force=args.force)
    if args.plot:
        require_destination(args.plot, (".png", ".pdf", ".svg"), force=args.force)
    adata = _load(args)

    try:
        for name in args.integrate or ():
            batches(adata, name)  # fail before the work
        pp.exshrink(adata, layer=args.layer)
        tl.ca(
            adata,
            args.n_comps,
            flavor=args.flavor,
            target_depth=args.target_depth,
            batch_key=args.batch_key,
        )
        if args.integrate:
            tl.integrate(adata, args.integrate)
    except (ValueError, TypeError, MemoryError) as error:
        raise ValueError(Message(f"{_name(args)}: ", text_of(error))) from None
    fit = read_fit(adata, "ca", cells=False, genes=False)
    ratios = fit.inertia_ratio
    print(
        "Gave each cell its own power; the median is "
        f"{adata.obs['exshrink_beta'].median():.2f}"
    )
    if depth := getattr(fit.flavor, "target_depth", None):
        print(f"Took every cell to a depth of {depth:,.10g} counts")
    print(
        f"Embedded the cells on {len(ratios)} axes, with {ratios.sum():.0%} of the "
        "inertia"
    )
    if args.integrate:
        print(f"Integrated the batches of {' and '.join(args.integrate)}")

    if args.output:
        write(adata, args.output)
        print(f"Wrote {args.output}")
    if args.plot:
        batch = args.integrate[0] if args.integrate else args.batch_key
        color = "bulk_labels" if args.demo else batch or "exshrink_beta"
        _draw(adata, "X_ca_integrated" if args.integrate else "X_ca", color, args.plot)
        print(f"Drew the first two axes in {args.plot}")
