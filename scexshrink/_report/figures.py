"""The report's pictures: each as a PDF in the folder, and as a PNG for the page."""

import base64
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scanpy as sc
from matplotlib.figure import Figure
from PIL import Image

from .. import pl
from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.genes import symbol_column
from .._adata.core.objects import loaded
from .._adata.core.records import kind_of
from .._adata.layout import layout_of
from .._engine.groups import Groups
from .._utils.errors import OutOfDateError
from .._utils.log import printing_notices
from .answer import calls_by_comparison
from .maps import cell_map, marker_dots
from .tables import Results

#: The dots per inch of a picture in the page, and the pixels that an inch takes there.
_DPI = 130
_PIXELS = 96
#: The most comparisons in a type's volcano plot, and in the plot of shares.
MOST_COMPARISONS = 4
#: The overview has at most so many columns, and about so many genes.
_OVERVIEW = 30
#: So many of a type's genes are shown sample by sample; among many conditions, one.
_N_GENES = 3
#: These figures have room for all their text, so it need not be measured.
_FRAMED = {"quality", "samples", "volcano", "genes"}


class Picture(NamedTuple):
    """A figure as the page shows it."""

    #: The PNG in base 64, and its width in the page's pixels.
    data: str
    width: int


@contextmanager
def _plain_settings() -> Iterator[None]:
    """Draw alike for all users, and leave no figure open and no word said twice."""
    autosave = sc.settings.autosave
    open_before = set(plt.get_fignums())
    with (
        plt.style.context("default"),
        plt.ioff(),
        printing_notices(lambda _: None),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        sc.settings.autosave = False
        try:
            yield
        finally:
            sc.settings.autosave = autosave
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)


def _figures_of(axes: Any) -> list[Figure]:
    return list(dict.fromkeys(ax.figure for ax in np.ravel(np.array(axes))))


def _saved(axes: Any, path: Path, *, is_framed: bool) -> Picture:
    (figure,) = _figures_of(axes)
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():  # or else each format would run it again
        engine.execute(figure)
        figure.set_layout_engine(None)
    box = figure.bbox_inches if is_framed else figure.get_tightbbox().padded(0.08)
    figure.savefig(path, dpi=_DPI, bbox_inches=box, metadata={"CreationDate": None})
    drawn = BytesIO()
    figure.savefig(drawn, format="tiff", dpi=_DPI, bbox_inches=box)
    plt.close(figure)
    # With a palette, the picture takes a third of the room. Its commonest colour is the
    # background, which comes out greyish.
    image = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
    palette[np.argmax(image.histogram())] = 255
    image.putpalette(palette.tobytes())
    png = BytesIO()
    image.save(png, "png")
    return Picture(
        base64.b64encode(png.getvalue()).decode(), round(_PIXELS * box.width)
    )


def _of_cells(results: Results) -> Iterator[tuple[str, Any]]:
    adata = results.adata
    if "samples" in results.tables:
        yield "quality", pl.quality(adata, show=False)
    if kind_of(adata, "exshrink") == "exshrink" and "exshrink_beta" in adata.obs:
        yield "powers", pl.beta(adata, show=False)
    if "X_umap" in adata.obsm:
        places = np.asarray(loaded(adata.obsm["X_umap"]))[:, :2]
    else:
        places = layout_of(adata, "cluster_state", results.groupby)
    types = arguments.groups(adata, results.groupby)
    titled = Groups(types.codes, tuple(results.titles.values()))
    yield "types", cell_map(places, titled, results.marks)
    others = Analysis(adata).batches(None)
    if question := results.question:
        values = arguments.column(adata, "obs", question.condition_key)
        if question.trend and values.nunique() > _OVERVIEW // 3:
            values = pd.qcut(values.astype(float), 4, duplicates="drop")
        codes, names = pd.factorize(values, sort=True)
        others = Groups(codes, tuple(map(str, names)))
    if 1 < len(others) <= _OVERVIEW:
        yield "conditions", cell_map(places, others)
    if results.markers:
        yield "markers", marker_dots(results)
    with suppress(OutOfDateError):  # there is no tree, or cells were cut since
        yield "tree", pl.tree(adata, gene_symbols=symbol_column(adata), show=False)


def _titled(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows of the table of genes, as the plots take them."""
    table = results.tables["genes"].loc[rows.index]
    table = table.assign(group=table["group"].map(results.titles))
    table.attrs = {"params": results.tables["genes"].attrs["params"] | {"untested": []}}
    return table


def _strongest(rows: pd.DataFrame, keys: list[str], most: int) -> pd.DataFrame:
    """Return the rows of the ``keys`` that have the most calls."""
    group = rows.groupby(keys, sort=False).ngroup()
    n_calls = rows["called"].groupby(group).sum()
    return rows[group.isin(n_calls.nlargest(most).index)]


def _of_changes(results: Results) -> Iterator[tuple[str, Any]]:
    adata = results.adata
    assert results.question is not None
    design = results.question.arguments
    yield "samples", pl.samples(adata, **design("reference", "covariates"), show=False)
    if (
        "shares" in results.tables
        and len(calls_by_comparison(results)) <= MOST_COMPARISONS
    ):
        yield (
            "shares",
            pl.shares(adata, **design(), groupby=results.groupby, show=False),
        )
    rows = results.changes["genes"]
    if rows["called"].any():
        shown = _strongest(rows, ["group", "comparison"], _OVERVIEW)
        n_columns = shown[shown["called"]].groupby(["group", "comparison"]).ngroups
        n_names = int(np.clip(_OVERVIEW // n_columns, 1, 5))
        table = _titled(results, shown).drop(columns="n_condition")  # for short labels
        yield "changes", pl.changes(table, n_names=n_names, show=False)

    numbers = {name: k + 1 for k, name in enumerate(results.sizes)}
    for name, own in rows.groupby("group", sort=False):
        shown = _strongest(own, ["comparison"], MOST_COMPARISONS)
        yield (
            f"volcano-{numbers[str(name)]}",
            pl.volcano(_titled(results, shown), show=False),
        )
    symbols = symbol_column(adata)
    labels = pd.Index(arguments.gene_labels(adata, symbols))
    calls = results.calls("genes").drop_duplicates(["group", "names"])
    calls = calls[~calls["names"].isin(labels[labels.duplicated()])]
    n_genes = _N_GENES if rows["comparison"].nunique() <= MOST_COMPARISONS else 1
    genes = {str(k): list(own[:n_genes]) for k, own in calls.groupby("group")["names"]}
    if genes:
        axes = pl.expression(
            adata,
            genes,
            **design("covariates"),
            groupby=results.groupby,
            gene_symbols=symbols,
            show=False,
        )
        for name, figure in zip(genes, _figures_of(axes), strict=True):
            yield f"genes-{numbers[name]}", figure.axes


def draw(results: Results, folder: Path) -> dict[str, Picture]:
    """Write the figures into a new folder, and return them by their keys."""
    folder.mkdir()
    # A type's name says which file is which, but only in letters that name no path.
    endings = {
        str(k + 1): "-" + re.sub(r"[^A-Za-z0-9]+", "_", name)[:40]
        for k, name in enumerate(results.sizes)
    }
    pictures = {}
    with _plain_settings():
        for part in (_of_cells, _of_changes) if results.question else (_of_cells,):
            for key, axes in part(results):
                kind, _, number = key.partition("-")
                path = folder / f"{key}{endings.get(number, '')}.pdf"
                pictures[key] = _saved(axes, path, is_framed=kind in _FRAMED)
    return pictures
