"""The steps of one run."""

from argparse import Namespace
from typing import Any

import pandas as pd
import scanpy as sc
from anndata import AnnData

from .. import pp, tl
from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.dependents import dropping_outdated
from .._adata.core.genes import gene_symbols
from .._adata.core.objects import moving_aside, write_entries
from .._adata.core.records import kind_of
from .._adata.core.storable import storable_name, storable_names
from .._adata.embedding.record import read_fit
from .._adata.integration.record import read_integration
from .._adata.layout import layout_of
from .._io.common import make_genes_unique
from .._io.writing import write, write_table
from .._methods.clusters.communities import require_igraph
from .._utils.log import warn
from .._utils.messages import IN_THE_REFERENCE, Message, text_of
from .files import input_name, load, load_reference, require_destinations
from .flags import OF_TL_CA
from .picture import add_layout, draw

#: The columns that clusters go to.
_CLUSTERS = ("cluster", "leiden")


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
    if args.resolution in {None, "auto"}:
        tl.cluster(adata, layer=args.layer)
        adata.obs["cluster"] = adata.obs.pop("cluster")  # the latest clusters go last
        found = (adata.obs[name].nunique() for name in ("cluster", "cluster_state"))
        line = "Found {} clusters, in obs['cluster'], and {} states in them"
        print(line.format(*found))
        return "cluster"
    write_entries(adata, moving_aside(adata, [("obs", "leiden")]))
    before = AnnData(obs=adata.obs.filter(["leiden"]), uns=dict(adata.uns))
    adata.obs = adata.obs.drop(columns="leiden", errors="ignore")
    sc.tl.leiden(adata, resolution=args.resolution, flavor="igraph", n_iterations=2)
    columns = {"leiden": pd.Categorical(adata.obs["leiden"])}
    for _, key, _ in dropping_outdated(before, columns, set()):
        del adata.uns[key]
    print(f"Found {adata.obs['leiden'].nunique()} clusters, in obs['leiden']")
    return "leiden"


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
    written = (
        ("cluster", "cluster_state")
        if args.resolution in {None, "auto"}
        else ("leiden",)
    )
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
    if args.umap:
        groups = "cluster_state" if clusters == "cluster" else clusters
        add_layout(adata, layout_of(adata, groups))
    return "X_umap" if args.umap else key, clusters


def run(args: Namespace) -> None:
    """Read, embed, write and draw."""
    require_destinations(args)
    reference = load_reference(args.reference) if args.reference else None
    adata = load(args)
    markers = None
    if args.markers or args.reference:  # both go by the genes' names
        make_genes_unique(adata)
    try:
        key, clusters = _analyse(adata, reference, args)
        if args.markers:
            markers = _marker_table(adata, args.groupby or str(clusters), args)
    except (ValueError, TypeError, MemoryError) as error:
        source = args.reference if IN_THE_REFERENCE in str(error) else input_name(args)
        raise ValueError(Message(f"{source}: ", text_of(error))) from None

    if args.output:
        write(adata, args.output)
        print(f"Wrote {args.output}")
    if markers is not None:
        write_table(markers, args.markers)
        print(f"Wrote the markers to {args.markers}")
    if args.plot:
        draw(adata, key, _colours(adata, clusters, args), args.plot)
        print(
            f"Drew the {'UMAP' if key == 'X_umap' else 'first two axes'} in {args.plot}"
        )
