"""The samples behind a call: a point for each, in a panel for each gene and type."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._adata.conditions.pseudobulk import Experiment, TypeSums, summed_types
from .._adata.conditions.request import Request
from .._adata.conditions.study import Study
from .._adata.core import arguments
from .._utils.docs import documented
from .._utils.types import Floats, Indices
from . import _panels as panels
from ._canvas import MIXTURE, finish
from ._panels import FONT
from ._points import join_replicates, treatments, trend_line
from ._results import chosen_types

#: The share of its place on the x axis that a condition's points spread over.
_JITTER = 0.35
#: In lines of text: the width of a condition's place if its label is turned upright, and
#: the most length of that label.
_NARROW_PLACE = 2.4
_LABEL_LINES = 14


@documented
def expression(
    adata: AnnData,
    genes: str | Sequence[str] | Mapping[str, Sequence[str]],
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str | None = None,
    groups: str | Sequence[str] | None = None,
    reference: str | float | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    min_cells: int | None = None,
    ambient: bool = True,
    layer: str | None = None,
    gene_symbols: str | None = None,
    check_values: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Plot the samples that :func:`scexshrink.tl.compare_genes` compares, for some genes.

    Each gene and type has a panel, in which a sample is a point in counts per million. A
    line joins a replicate's samples, and a bar is a condition's median. A trend has the
    least-squares line of the logs instead. A gene has the same axis in all types, which is
    logarithmic from about one count on, and linear down to zero. Ambient RNA is taken off
    where the test expects some, and the axis then says so.

    Parameters
    ----------
    {adata}
    genes
        One or more of `var_names`, or of the `gene_symbols`. A dict gives each of its
        types a figure with genes of its own, in place of `groups`.
    {condition_key, replicate_key, groupby/optional, groups}
    {reference, interaction, trend, min_cells, ambient}
    {layer, gene_symbols, check_values}
    {ax/panels, show/panels}
    """
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        reference=reference,
        interaction=interaction,
        trend=trend,
        min_cells=min_cells,
        ambient=ambient,
        layer=layer,
        gene_symbols=gene_symbols,
        check_values=check_values,
    )
    experiment = Experiment.read(adata, request)
    study = experiment.study
    if isinstance(genes, Mapping) and (groups is not None or ax is not None):
        msg = "A dict of genes gives each type a figure. Leave out `groups` and `ax`."
        raise ValueError(msg)
    figures: list[tuple[Any, object]] = [(genes, groups)]
    if isinstance(genes, Mapping):
        figures = [(own, name) for name, own in genes.items()] or [([], None)]
    wanted = [
        (
            arguments.gene_positions(adata, own, gene_symbols),
            chosen_types(of, study.types.names),
        )
        for own, of in figures
    ]
    tables: list[dict[str, TypeSums]] = [{} for _ in wanted]
    for summed in summed_types(experiment):
        for own_tables, (positions, _) in zip(tables, wanted, strict=True):
            own_tables[summed.name] = summed.with_cells(experiment.min_cells, positions)

    colours = panels.colours_of(adata, condition_key, study.conditions)
    axes = []
    for by_name, (positions, types) in zip(tables, wanted, strict=True):
        names = experiment.labels[positions].tolist()
        axes += _draw(experiment, names, [by_name[name] for name in types], colours, ax)
    return finish(axes[0] if len(axes) == 1 else axes, show, "expression")


def _draw(
    experiment: Experiment,
    genes: Sequence[str],
    tables: Sequence[TypeSums],
    colours: dict[str, Any],
    ax: Axes | None,
) -> list[Axes]:
    """Draw one figure, and return its panels."""
    study = experiment.study
    axes, turned = _open(study, genes, tables, ax)
    unit = "CPM, less ambient RNA" if experiment.soups else "counts per million"
    for j in range(len(genes)):
        own = axes[j * len(tables) : (j + 1) * len(tables)]
        values = [1e6 * table.counts[:, j] / table.depth for table in tables]
        for panel, table, per_million in zip(own, tables, values, strict=True):
            _draw_samples(panel, study, table, per_million, colours)
            _draw_x_axis(panel, study, table, turned=turned)
            _draw_y_axis(panel, tables, np.concatenate(values))
            panel.set_ylabel(unit, size=FONT)
    return axes


def _open(
    study: Study, genes: Sequence[str], tables: Sequence[TypeSums], ax: Axes | None
) -> tuple[list[Axes], bool]:
    """Return the panels, gene by gene, and whether their x labels must be turned."""
    n_panels = len(genes) * len(tables)
    n_rows_of_a_gene = math.ceil(len(tables) / panels.MOST_COLUMNS)
    n_columns = math.ceil(len(tables) / n_rows_of_a_gene)
    if len(tables) == 1:
        n_columns = panels.columns_for(len(genes))
    titles: list[str | None] = []
    for gene in genes:
        titles += [_title(study, gene, table) for table in tables]
        if len(tables) > 1:  # the next gene starts a row
            titles += [None] * (-len(tables) % n_columns)

    width, height = panels.panel_size(n_panels)
    line = panels.line_height()
    turned = False
    lines_below = 3.5
    if not study.is_trend:
        labels = _labels(study, np.arange(len(study.samples)), turned=False)
        level_width = len(labels) * (panels.text_width(labels) + line / 2)
        turned = level_width > 1.5 * width
        if turned:
            labels = _labels(study, np.arange(len(study.samples)), turned=True)
            place = max(_NARROW_PLACE, panels.n_lines(labels) + 0.3) * line
            width = max(0.7 * width, len(labels) * place)
            lines_below = panels.text_width(labels) / line + 1.5
        else:
            width = max(0.7 * width, level_width)
            lines_below = panels.n_lines(labels) + 1.5
    size = width, height
    axes = panels.open_panels(
        titles, ax, size=size, n_columns=n_columns, lines_below=lines_below
    )
    return axes, turned


def _title(study: Study, gene: str, table: TypeSums) -> str:
    title = gene if study.request.groupby is None else f"{gene} in {table.name}"
    if study.is_trend:
        title += (
            f"\n{len(np.unique(study.samples.replicates[table.samples]))} replicates"
        )
    return title


def _labels(study: Study, samples: Indices, *, turned: bool) -> list[str]:
    """Return each condition's name, with its number of replicates among some samples."""
    places = treatments(study)
    numbers = np.bincount(places.codes[samples], minlength=len(places))
    if turned:
        longest = _LABEL_LINES * panels.line_height()
        labels = (
            f"{name} (n = {n})" for name, n in zip(places.names, numbers, strict=True)
        )
        return [panels.wrapped(label, longest) for label in labels]
    names = (name.replace(", ", "\n") for name in places.names)
    return [f"{name}\nn = {n}" for name, n in zip(names, numbers, strict=True)]


def _places(study: Study) -> Floats:
    """Return each sample's x. A replicate has the same offset in each condition."""
    samples = study.samples
    if study.is_trend:
        return samples.conditions
    # The multiples of the golden ratio spread evenly, however many there are.
    golden_ratio = (5**0.5 - 1) / 2
    offsets = (samples.replicates * golden_ratio + 0.5) % 1 - 0.5
    return np.asarray(treatments(study).codes + _JITTER * offsets)


def _one_count(table: TypeSums) -> float:
    """Return what one count is per million, in the median sample."""
    return 1e6 / float(np.median(table.depth)) if len(table.depth) else 1e6


def _draw_samples(
    ax: Axes, study: Study, table: TypeSums, values: Floats, colours: dict[str, Any]
) -> None:
    if not len(values):
        panels.say_instead(ax, "too few cells\nin every sample")
        return
    x = _places(study)[table.samples]
    points = np.column_stack([x, values])
    join_replicates(ax, study, table.samples, points[:, None], x)
    conditions = study.samples.conditions[table.samples]
    inks = MIXTURE if study.is_trend else [colours[name] for name in conditions]
    ax.scatter(x, values, 18, color=inks, lw=0, alpha=0.85, zorder=3, clip_on=False)
    if study.is_trend:
        if np.ptp(x):
            ax.plot(*trend_line(x, values, _one_count(table)), color="0.1", lw=1)
        return
    places = treatments(study).codes[table.samples]
    for place in np.unique(places):
        median = np.median(values[places == place])
        ax.plot([place - 0.3, place + 0.3], [median, median], color="0.1", lw=1.2)


def _draw_x_axis(ax: Axes, study: Study, table: TypeSums, *, turned: bool) -> None:
    if study.is_trend:
        doses = study.samples.conditions
        margin = 0.05 * np.ptp(doses)
        ax.set_xlim(doses.min() - margin, doses.max() + margin)
        ax.set_xlabel(study.request.condition_key, size=FONT, parse_math=False)
        return
    labels = _labels(study, table.samples, turned=turned)
    ax.set_xticks(
        range(len(labels)), labels, size=FONT, rotation=90 * turned, parse_math=False
    )
    ax.set_xlim(-0.6, len(labels) - 0.4)


def _draw_y_axis(ax: Axes, tables: Sequence[TypeSums], values: Floats) -> None:
    """Give a panel the axis for a gene's ``values`` in all types."""
    positive = values[values > 0]
    if not len(positive):
        positive = np.array([min(_one_count(table) for table in tables)])
    linear_up_to = 10 ** np.floor(np.log10(positive.min()))
    ax.set_yscale("symlog", linthresh=linear_up_to, linscale=0.5)
    has_zeros = not values.all() or not len(values)
    low = -0.15 * linear_up_to if has_zeros else positive.min() / 1.5
    high = 1.5 * positive.max()
    # A narrow range needs ticks between the powers of ten.
    steps = [1, 2, 5] if high < 100 * max(low, linear_up_to) else [1]
    ticks = np.outer(linear_up_to * 10.0 ** np.arange(12), steps).ravel()
    ticks = np.append(0, ticks[ticks <= high])
    ax.set_yticks(ticks, [f"{tick:,.10g}" for tick in ticks], size=FONT)
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(low, high)
