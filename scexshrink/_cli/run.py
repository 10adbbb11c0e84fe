"""The steps of one run."""

from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.figure import Figure

from .. import datasets, pp, tl
from .._adata.inputs.arguments import labels
from .._adata.inputs.batch_key import combined_batches
from .._adata.records.fit import read_fit
from .._adata.storable import storable_name, storable_names
from .._io.counts import genes_only, raw_counts
from .._io.reading import read_file
from .._io.spreadsheets import write_markers
from .._io.writing import atomically, require_destination, write
from .._utils.messages import Message, text_of
from ..pl._canvas import cell_colours, scatter_cells


def _require_other_output(args: Namespace, loss: str) -> None:
    if args.input and args.output.exists() and args.output.samefile(args.input):
        msg = f"{args.output}: writing here would lose {loss}. Choose another output."
        raise ValueError(msg)


def _load(args: Namespace) -> AnnData:
    whole = datasets.pbmc68k() if args.demo else read_file(args.input, args.cells_in)
    if args.raw:
        whole = raw_counts(whole, _name(args))
        _require_other_output(args, "`X` and the layers")
    print(
        f"Read {whole.n_obs:,} cells and {whole.n_vars:,} features from {_name(args)}"
    )
    genes = genes_only(whole)
    if genes is not whole:
        _require_other_output(args, "the features that are not genes")
    return genes


def _name(args: Namespace) -> str:
    return (
        "the 68k PBMC sample that ships with scanpy" if args.demo else str(args.input)
    )


def _draw(adata: AnnData, key: str, color: str | None, path: Path) -> None:
    """Draw the first two axes, or the only one against zero."""
    points = np.zeros((adata.n_obs, 2))
    points[:, : adata.obsm[key].shape[1]] = adata.obsm[key][:, :2]
    figure = Figure(figsize=(5, 4.2))
    ax = figure.subplots()
    scatter_cells(ax, cell_colours(adata, color), points)
    name = "UMAP" if key == "X_umap" else "CA"
    ax.set(xlabel=f"{name} 1", ylabel=f"{name} 2")
    ax.set_title(color or "", parse_math=False)
    with atomically(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")


def _embed(adata: AnnData, args: Namespace) -> str:
    """Run the two calls and any integration; return the key of the embedding."""
    # A wrong column is to fail before the work.
    combined_batches(adata, args.integrate or ())
    pp.exshrink(adata, layer=args.layer)
    tl.ca(
        adata,
        args.n_comps,
        flavor=args.flavor or "depth",
        target_depth=args.target_depth,
        batch_key=args.batch_key,
    )
    if args.integrate:
        tl.integrate(adata, args.integrate)
    median = adata.obs["exshrink_beta"].median()
    print(f"Gave each cell its own power; the median is {median:.2f}")
    return _report_embedding(adata, args)


def _run_recipe(adata: AnnData, args: Namespace) -> str:
    """Run the recipe and what follows it; return the key of the last embedding."""
    if args.demo:  # its output has always had the keys of the paper's method
        pp.exshrink(adata, layer=args.layer)
    pp.recipe(adata, args.integrate, layer=args.layer, n_comps=args.n_comps)
    key = _report_embedding(adata, args)
    if args.clusters:
        sc.tl.leiden(
            adata, resolution=args.resolution or 0.5, flavor="igraph", n_iterations=2
        )
        print(f"Found {adata.obs['leiden'].nunique()} clusters, in obs['leiden']")
    if args.umap:
        print(
            "Laying out the UMAP; the umap package first compiles for a while",
            flush=True,
        )
        sc.tl.umap(adata)
    return "X_umap" if args.umap else key


def _marker_table(adata: AnnData, args: Namespace) -> pd.DataFrame:
    tl.rank_genes_groups(adata, args.groupby or "leiden", layer=args.layer)
    table: pd.DataFrame = sc.get.rank_genes_groups_df(adata, None)
    return table


def _report_embedding(adata: AnnData, args: Namespace) -> str:
    fit = read_fit(adata, "ca", cells=False, genes=False)
    if depth := getattr(fit.flavor, "target_depth", None):
        print(f"Took every cell to a depth of {depth:,.10g} counts")
    n_axes, share = len(fit.inertia), fit.inertia_ratio.sum()
    print(f"Embedded the cells on {n_axes} axes, with {share:.0%} of the inertia")
    if args.integrate:
        print(f"Integrated the batches of {' and '.join(args.integrate)}")
    return "X_ca_integrated" if args.integrate else "X_ca"


def _project(adata: AnnData, reference: AnnData, args: Namespace) -> str:
    """Place the cells in a reference; return the key of their embedding."""
    key = "ca_integrated" if "ca_integrated" in reference.uns else "ca"
    picture = "X_umap" if "X_umap" in reference.obsm else None
    tl.project(
        adata, reference, key=key, layer=args.layer, obs=args.labels, obsm=picture
    )
    print(f"Placed the cells in the axes of {args.reference}")
    for name in storable_names(dict.fromkeys(args.labels or ())):
        median = adata.obs[f"{name}_confidence"].median()
        print(
            f"Labelled them in {name}_predicted; the median confidence is {median:.2f}"
        )
    return picture or f"X_{key}"


def _colour(adata: AnnData, args: Namespace) -> str | None:
    """Return the column that tells most about this run."""
    if args.labels:
        return f"{storable_name(args.labels[0])}_predicted"
    batch = args.integrate[0] if args.integrate else args.batch_key
    choices = [
        "leiden" if args.clusters else None,
        "bulk_labels" if args.demo else batch,
        "exshrink_beta",
    ]
    return next((name for name in choices if name in adata.obs), None)


def run(args: Namespace) -> None:
    """Read, embed, write and draw."""
    if args.output:
        require_destination(args.output, (".h5ad", ".zarr"), force=args.force)
    if args.plot:
        require_destination(args.plot, (".png", ".pdf", ".svg"), force=args.force)
    if (
        args.reference
        and args.output
        and args.output.resolve() == args.reference.resolve()
    ):
        msg = f"{args.output} is the reference. Choose another output."
        raise ValueError(msg)
    if args.markers:
        require_destination(args.markers, (".csv", ".tsv"), force=args.force)
    if args.clusters and not find_spec("igraph"):
        msg = (
            "Leiden needs igraph. Run `pip install igraph`, or leave out the clusters."
        )
        raise ValueError(msg)
    reference = read_file(args.reference) if args.reference else None
    adata = _load(args)

    try:
        if args.groupby and not args.reference and args.groupby != "leiden":
            labels(adata, args.groupby)  # a wrong column fails before the work
        if reference is not None:
            key = _project(adata, reference, args)
        else:
            key = _run_recipe(adata, args) if args.recipe else _embed(adata, args)
        markers = _marker_table(adata, args) if args.markers else None
    except (ValueError, TypeError, MemoryError) as error:
        raise ValueError(Message(f"{_name(args)}: ", text_of(error))) from None

    if args.output:
        write(adata, args.output)
        print(f"Wrote {args.output}")
    if markers is not None:
        write_markers(markers, args.markers)
        print(f"Wrote the markers to {args.markers}")
    if args.plot:
        _draw(adata, key, _colour(adata, args), args.plot)
        print(
            f"Drew the {'UMAP' if key == 'X_umap' else 'first two axes'} in {args.plot}"
        )
