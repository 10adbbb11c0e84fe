"""The steps of one run."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
import scanpy as sc
from anndata import AnnData

from .. import datasets, pp, tl
from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.dependents import dropping_outdated
from .._adata.core.genes import gene_symbols
from .._adata.core.objects import moving_aside, write_entries
from .._adata.core.records import kind_of
from .._adata.core.storable import storable_name, storable_names
from .._adata.embedding.record import read_fit
from .._adata.integration.record import read_integration
from .._io.common import make_genes_unique
from .._io.reading import read, read_file
from .._io.writing import require_destination, write, write_markers
from .._methods.clusters.communities import require_igraph
from .._utils.log import warn
from .._utils.messages import IN_THE_REFERENCE, Message, text_of
from .demo import show_clusters
from .flags import OF_TL_CA
from .picture import draw

#: The columns that clusters go to.
_CLUSTERS = ("cluster", "leiden")


def _load(args: Namespace) -> AnnData:
    if args.demo:
        adata = datasets.pbmc68k()
    else:
        # The steps get the layer, so that the output keeps the input's `X`.
        adata = read(
            args.input, samples=args.samples, cells_in=args.cells_in, raw=args.raw
        )
        if args.output.exists() and args.output.samefile(args.input):
            _require_nothing_lost(adata, args)
    print(
        f"Read {adata.n_obs:,} cells and {adata.n_vars:,} features from {_name(args)}"
    )
    return adata


def _require_nothing_lost(adata: AnnData, args: Namespace) -> None:
    """Refuse to write over the input if only a part of it was taken."""
    if args.raw:
        loss = "`X` and the layers"
    elif read_file(args.input).n_vars > adata.n_vars:
        loss = "the features that are not genes"
    else:
        return
    msg = f"{args.output}: writing here would lose {loss}. Choose another output."
    raise ValueError(msg)


def _name(args: Namespace) -> str:
    demo = "the 68k PBMC sample that ships with scanpy"
    return demo if args.demo else str(args.input)


def _embed(adata: AnnData, args: Namespace) -> str:
    """Run the two calls and any integration; return the key of the embedding."""
    # A wrong column is to fail before the work.
    arguments.batches(adata, args.integrate or ())
    pp.exshrink(adata, layer=args.layer)
    flavor: Any = args.flavor or "depth"
    depth = args.target_depth
    key = args.batch_key
    tl.ca(adata, args.n_comps, flavor=flavor, target_depth=depth, batch_key=key)
    if args.integrate:
        tl.integrate(
            adata, args.integrate, sorted_batches=args.sorted_batches, theta=args.theta
        )
    median = adata.obs["exshrink_beta"].median()
    print(f"Gave each cell its own power; the median is {median:.2f}")
    return _report_embedding(adata, args)


def _run_recipe(adata: AnnData, args: Namespace) -> str:
    """Run the recipe; return the key of its embedding."""
    pp.recipe(
        adata,
        () if args.no_integrate else args.integrate,
        sorted_batches=args.sorted_batches,
        layer=args.layer,
        n_comps=args.n_comps,
        theta=args.theta,
    )
    return _report_embedding(adata, args)


def _cluster(adata: AnnData, args: Namespace) -> str:
    """Find the clusters; return their column."""
    if args.resolution == "auto":
        tl.cluster(adata, layer=args.layer)
        adata.obs["cluster"] = adata.obs.pop("cluster")  # the latest clusters go last
        found = (adata.obs[name].nunique() for name in ("cluster", "cluster_state"))
        line = "Found {} clusters, in obs['cluster'], and {} states in them"
        print(line.format(*found))
        return "cluster"
    write_entries(adata, moving_aside(adata, [("obs", "leiden")]))
    before = AnnData(obs=adata.obs.filter(["leiden"]), uns=dict(adata.uns))
    adata.obs = adata.obs.drop(columns="leiden", errors="ignore")
    resolution = args.resolution or 0.5
    sc.tl.leiden(adata, resolution=resolution, flavor="igraph", n_iterations=2)
    columns = {"leiden": pd.Categorical(adata.obs["leiden"])}
    for _, key, _ in dropping_outdated(before, columns, set()):
        del adata.uns[key]
    print(f"Found {adata.obs['leiden'].nunique()} clusters, in obs['leiden']")
    return "leiden"


def _lay_out(adata: AnnData) -> str:
    write_entries(adata, moving_aside(adata, [("obsm", "X_umap")]))
    print("Laying out the UMAP; the umap package compiles first", flush=True)
    before = adata.obsm.get("umap")
    sc.tl.umap(adata)
    if adata.obsm.get("umap") is not before:  # under scanpy's next defaults
        adata.obsm["X_umap"] = adata.obsm.pop("umap")
    return "X_umap"


def _marker_table(adata: AnnData, groupby: str, args: Namespace) -> pd.DataFrame | None:
    if len(arguments.groups(adata, groupby)) < 2:
        warn(f"obs[{groupby!r}] has only one group, so there are no markers to write.")
        return None
    tl.rank_genes_groups(adata, groupby, layer=args.layer)
    table: pd.DataFrame = sc.get.rank_genes_groups_df(adata, None)
    if args.n_markers:
        table = table.groupby("group", observed=True).head(args.n_markers)
    symbols = gene_symbols(adata)
    if symbols is not None:
        table = table.assign(symbol=table["names"].map(symbols))
    return table


def _report_embedding(adata: AnnData, args: Namespace) -> str:
    fit = read_fit(adata, "ca", cells=False, genes=False)
    depth = getattr(fit.flavor, "target_depth", None)
    if depth:
        print(f"Took every cell to a depth of {depth:,.10g} counts")
    n_axes = len(fit.inertia)
    share = fit.inertia_ratio.sum()
    print(f"Embedded the cells on {n_axes} axes, with {share:.0%} of the inertia")
    record = None
    if args.integrate or Analysis(adata).graph_key == "X_ca_integrated":
        record = read_integration(adata, "ca_integrated")
    if record:
        print(f"Integrated the batches of {' and '.join(record.batch_columns)}")
    return (record or fit.keys).obsm_key


def _project(adata: AnnData, reference: AnnData, args: Namespace) -> str:
    """Place the cells in a reference; return the key of their embedding."""
    key = "ca_integrated" if read_integration(reference, "ca_integrated") else "ca"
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


def _colours(adata: AnnData, clusters: str | None, args: Namespace) -> list[str]:
    """Return the columns that tell most about this run."""
    predicted = f"{storable_name(args.labels[0])}_predicted" if args.labels else None
    choices = [predicted, clusters, "bulk_labels" if args.demo else None]
    choices += args.integrate or [args.batch_key]
    shown = [name for name in dict.fromkeys(choices) if name and name in adata.obs]
    return shown or [name for name in ["exshrink_beta"] if name in adata.obs]


def _require_destinations(args: Namespace) -> None:
    for path, endings in (
        (args.output, (".h5ad", ".zarr")),
        (args.plot, (".png", ".pdf", ".svg")),
        (args.markers, (".csv", ".tsv")),
    ):
        if path:
            require_destination(path, endings, force=args.force)
    both = args.reference and args.output
    if both and args.output.resolve() == args.reference.resolve():
        msg = f"{args.output} is the reference. Choose another output."
        raise ValueError(msg)


def _load_reference(path: Path) -> AnnData:
    cure = "--reference takes the .h5ad or .zarr that a run with --recipe wrote."
    try:
        reference = read_file(path)
    except ValueError as error:
        is_text = f"{path} is a text table," in str(error)
        msg = f"{path} is a text table." if is_text else str(error)
        raise ValueError(Message(msg, " ", cure)) from None
    if kind_of(reference, "ca") != "ca":
        msg = f"{path} has no embedding of scexshrink. {cure}"
        raise ValueError(msg)
    make_genes_unique(reference)
    return reference


def _saved_embedding(adata: AnnData, args: Namespace) -> str | None:
    """Return the key of the input's own embedding, if only markers are asked for."""
    embedding_flags = "recipe", "integrate", "n_comps", *OF_TL_CA
    if not args.markers or any(getattr(args, name) for name in embedding_flags):
        return None
    if not args.groupby and "neighbors" not in adata.uns:
        return None  # clusters need a graph
    own = Analysis(adata).own_embedding
    return "X_umap" if own and "X_umap" in adata.obsm else own


def _analyse(
    adata: AnnData, reference: AnnData | None, args: Namespace
) -> tuple[str, str | None]:
    """Run the steps; return the embedding to draw, and the column of any clusters."""
    clustering = args.clusters or (args.markers and not args.groupby)
    if clustering:
        require_igraph()
    written = ("cluster", "cluster_state") if args.resolution == "auto" else ("leiden",)
    to_come = args.reference or (clustering and args.groupby in written)
    if args.groupby and not to_come:
        # A wrong column is to fail before the work.
        arguments.labels(adata, args.groupby)
    if reference is not None:
        return _project(adata, reference, args), None
    key = _saved_embedding(adata, args)
    if key:
        print("Kept the embedding of the input")
        # Those names are common, and only a record in `uns` shows a column to be clusters.
        ours = (n for n in adata.obs.columns[::-1] if n in _CLUSTERS)
        saved = next((name for name in ours if name in adata.uns), None)
        if clustering and saved and not args.resolution:
            print(f"Kept its clusters, in obs[{saved!r}]")
            return key, saved
    else:
        if kind_of(adata, "ca"):
            print(
                "Embedding anew; for markers alone, pass only --markers and --groupby"
            )
        key = (_run_recipe if args.recipe or clustering else _embed)(adata, args)
    clusters = _cluster(adata, args) if clustering else None
    if args.demo and args.recipe and not clustering:
        clusters = show_clusters(adata)
    return _lay_out(adata) if args.umap else key, clusters


def run(args: Namespace) -> None:
    """Read, embed, write and draw."""
    _require_destinations(args)
    reference = _load_reference(args.reference) if args.reference else None
    adata = _load(args)
    markers = None
    if args.markers or args.reference:  # both go by the genes' names
        make_genes_unique(adata)
    try:
        key, clusters = _analyse(adata, reference, args)
        if args.markers:
            markers = _marker_table(adata, args.groupby or str(clusters), args)
    except (ValueError, TypeError, MemoryError) as error:
        source = args.reference if IN_THE_REFERENCE in str(error) else _name(args)
        raise ValueError(Message(f"{source}: ", text_of(error))) from None

    if args.output:
        write(adata, args.output)
        print(f"Wrote {args.output}")
    if markers is not None:
        write_markers(markers, args.markers)
        print(f"Wrote the markers to {args.markers}")
    if args.plot:
        draw(adata, key, _colours(adata, clusters, args), args.plot)
        print(
            f"Drew the {'UMAP' if key == 'X_umap' else 'first two axes'} in {args.plot}"
        )
