"""A run with ``--report``: from a lab's folders, or the demo's cells, to the page."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic

from anndata import AnnData

from .. import pp, tl
from .._adata.core import arguments
from .._adata.core.genes import symbol_column
from .._adata.core.graph import neighbors_call, neighbors_entries
from .._adata.core.objects import stand_in, write_entries
from .._adata.core.records import kind_of
from .._adata.core.storable import storable_name
from .._adata.integration.record import read_integration
from .._adata.layout import layout_of
from .._io.common import make_genes_unique
from .._io.writing import make_storable, write
from .._methods.clusters.communities import require_igraph
from .._methods.neighbors.graph import neighbor_graph
from .._report.folder import require_free_folder, write_folder
from .._report.tables import Results, question_of
from .._utils.defaults import THETA
from .._utils.log import warn
from . import checks
from .files import load, load_reference, require_destinations
from .picture import add_layout, draw
from .script import Script, Variable


class StudyRun:
    """The steps, each of which says when it starts and goes into the script."""

    def __init__(self, args: Namespace) -> None:
        """Refuse all that can be refused before a matrix is read."""
        self.args = args
        self.script = Script()
        self.start = monotonic()
        self.question = question_of(
            args.condition,
            args.replicate,
            args.gene_sets,
            reference=args.control,
            covariates=args.covariate,
            interaction=args.interaction,
            trend=args.trend,
        )
        require_destinations(args)
        require_free_folder(args.report, force=args.force)
        if args.output and args.output.resolve().is_relative_to(args.report.resolve()):
            msg = "The report's folder has cells.h5ad. Leave out -o, or point it elsewhere."
            raise ValueError(msg)
        checks.require_before_reading(args, self.question)
        if not args.demo:
            require_igraph()
        self.atlas = load_reference(args.reference) if args.reference else None
        for name in args.labels or ():
            arguments.labels(self.atlas, name)

    def _say(self, step: str) -> None:
        print(f"[{monotonic() - self.start:4.0f} s] {step}", flush=True)

    def _read(self) -> AnnData:
        args = self.args
        self._say("Reading the counts")
        adata = load(args)
        if args.demo:
            self.script.note("adata = sx.datasets.pbmc68k")
        else:
            options = {"samples": args.samples, "cells_in": args.cells_in}
            self.script.note(
                "adata = sx.read", args.input, **options, raw=args.raw or None
            )
        if not adata.var_names.is_unique:
            make_genes_unique(adata)
            self.script.note("adata.var_names_make_unique")
        checks.require_design(adata.obs, args, self.question)
        checks.require_known_genes(adata, args)
        return adata

    def _sound_cells(self, adata: AnnData) -> AnnData:
        args = self.args
        if kind_of(adata, "quality") == "quality" and "quality" in adata.obs:
            self._say("Keeping the input's own verdicts on its barcodes")
        else:
            self._say("Judging the barcodes")
            captures = () if args.no_integrate else args.integrate
            batch_key = None if "sample" in adata.obs else captures
            self.script.run(pp.quality, adata, batch_key=batch_key, layer=args.layer)
        self.script.lines.append("adata = adata[adata.obs['quality'] == 'cell'].copy()")
        is_cell = (adata.obs["quality"] == "cell").to_numpy()
        print(f"Kept {is_cell.sum():,} cells of {len(is_cell):,} barcodes")
        # A view's copy would hold the counts three times.
        counts, adata.X = adata.X, None
        cells = adata[is_cell].copy()
        cells.X = None if counts is None else counts[is_cell]
        return cells

    def _embed(self, adata: AnnData) -> None:
        args = self.args
        self._say("Embedding the cells")
        self.script.run(
            pp.recipe,
            adata,
            batch_key=() if args.no_integrate else args.integrate,
            sorted_batches=args.sorted_batches,
            layer=args.layer,
            n_comps=args.n_comps,
            theta=None if args.theta == THETA else args.theta,
        )

    def _two_calls(self, adata: AnnData) -> None:
        self._say("Running pp.exshrink and tl.ca")
        self.script.run(pp.exshrink, adata, layer=self.args.layer)
        self.script.run(tl.ca, adata, n_comps=self.args.n_comps)
        low, median, high = adata.obs["exshrink_beta"].quantile([0, 0.5, 1])
        print(
            f"Gave each cell its own power β*, from {low:.2f} to {high:.2f}; the median "
            f"is {median:.2f}"
        )
        # scanpy finds the same graph, but first compiles for a quarter of a minute.
        links = neighbor_graph(adata.obsm["X_ca"], 15)
        write_entries(adata, neighbors_entries(*links, "X_ca"))
        self.script.lines.append(neighbors_call("X_ca").strip("`"))

    def _types(self, adata: AnnData) -> str:
        """Find the clusters and any names, and return the column of the types."""
        args = self.args
        try:
            require_igraph()
        except ImportError as error:  # only the demo comes so far without it
            warn(f"{error} Until then, the demo shows the published labels.")
            return "bulk_labels"
        self._say("Clustering")
        self.script.run(tl.cluster, adata)
        if args.cell_types:
            self._say("Naming the types")
            symbols = symbol_column(adata)
            self.script.run(tl.annotate, adata, args.cell_types, gene_symbols=symbols)
            return "cell_type"
        if self.atlas is not None:
            self._say("Labelling the cells from the reference")
            is_integrated = read_integration(self.atlas, "ca_integrated")
            key = "ca_integrated" if is_integrated else "ca"
            options = {"key": key, "obs": args.labels, "key_added": "X_in_reference"}
            tl.project(adata, self.atlas, **options)
            self.script.note("atlas = sx.read", args.reference)
            self.script.note("sx.tl.project", adata, Variable("atlas"), **options)
            return f"{storable_name(args.labels[0])}_predicted"
        return str(args.groupby or "cluster")

    def _note_tables(self, results: Results) -> None:
        note = self.script.note
        adata = results.adata
        tables = results.tables
        symbols = symbol_column(adata)
        self.script.lines.append("")
        if "samples" in tables:
            note("samples = sx.get.samples", adata)
        note(
            "clusters = sx.get.clusters",
            adata,
            results.cluster_key,
            gene_symbols=symbols,
        )
        if "markers" in tables:
            note("sx.tl.rank_genes_groups", adata, results.groupby)
            note("markers = sc.get.rank_genes_groups_df", adata, None)
        if not self.question:
            return
        design = self.question.arguments() | {"groupby": results.groupby}
        note("design = dict", **design)
        spread = Variable("**design")
        note("genes = sx.tl.compare_genes", adata, spread, gene_symbols=symbols)
        if "gene_sets" in tables:
            options = {"gene_sets": self.args.gene_sets, "gene_symbols": symbols}
            note("gene_sets = sx.tl.compare_gene_sets", adata, spread, **options)
        if "shares" in tables:
            note("shares = sx.tl.compare_shares", adata, spread)

    def run(self, warned: Sequence[str]) -> None:
        """Run the steps; ``warned`` grows by each warning that they give."""
        args = self.args
        if args.demo:
            adata = self._read()
            self._two_calls(adata)
        else:
            adata = self._sound_cells(self._read())
            self._embed(adata)
        groupby = self._types(adata)
        self._say(
            "Comparing the conditions" if self.question else "Describing the types"
        )
        with ThreadPoolExecutor(1) as pool:  # the layout takes one core
            layout = pool.submit(layout_of, stand_in(adata), "cluster_state")
            results = Results.of(adata, groupby, self.question, args.gene_sets)
        add_layout(adata, layout.result())
        self._note_tables(results)
        self._say("Writing the report")
        saved = stand_in(adata)  # the figures need the columns as they are named
        saved.raw = adata.raw
        make_storable(saved)
        more: dict[str, Callable[[Path], None]] = {
            "cells.h5ad": partial(write, saved),
            "analysis.py": self.script.write,
        }
        write_folder(results, args.report, warned, more)
        if args.output:
            write(adata, args.output)
        if args.demo:
            _show_demo(results, args)
        self._say(f"Wrote {args.report / 'report.html'}")


def _show_demo(results: Results, args: Namespace) -> None:
    """Print the groups beside the published labels, and draw both."""
    adata = results.adata
    key = results.cluster_key
    table = results.tables["clusters"][[key, "cells", "markers"]].copy()
    labels = adata.obs.groupby(key, observed=True)["bulk_labels"]
    table["most common published label"] = [own.mode()[0] for _, own in labels]
    print(table.to_string(index=False))
    draw(adata, "X_umap", list(dict.fromkeys([key, "bulk_labels"])), args.plot)
    print(f"Drew the UMAP in {args.plot}")
