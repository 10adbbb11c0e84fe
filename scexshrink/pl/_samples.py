"""A map of the samples, to see an outlier or a batch before any test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.ticker import MaxNLocator

from .._adata.conditions.pseudobulk import Experiment, TypeSums, summed_types
from .._adata.conditions.request import Request
from .._adata.conditions.study import Study
from .._adata.core import arguments
from .._methods.ca.fitting import fit_rarefied
from .._utils.docs import documented
from .._utils.types import Floats, Indices
from . import _panels as panels
from ._canvas import MUTED, finish, label_points
from ._panels import FONT
from ._points import join_replicates, treatments
from ._results import chosen_types, legend_mark

#: Two axes take three samples.
_FEWEST_SAMPLES = 3
#: A panel has room for the names of about so many samples, and grows with more.
_NAMES_IN_A_PANEL = 12
#: The most numbers that a legend shows.
_MOST_STEPS = 6
#: With more conditions, colours no longer tell them apart, and they are named in place.
_MOST_COLOURS = 8


@documented
def samples(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str | None = None,
    groups: str | Sequence[str] | None = None,
    color: str | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    min_cells: int | None = None,
    layer: str | None = None,
    check_values: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Plot the samples' sums on their first two axes, in a panel for each type.

    The axes are those of a correspondence analysis of the sums, with the rarefied flavor
    and no damping. Each point is named by its replicate, and a line joins a replicate's
    samples. A point among those of another condition may be a swapped sample. With more
    than eight conditions, lines join each condition's samples to its name.

    Parameters
    ----------
    {adata, condition_key, replicate_key, groupby/optional, groups}
    color
        An `obs` column to colour by, in place of the condition. A sample has its cells'
        most common category, or their mean.
    {interaction, trend, min_cells, layer, check_values, ax/panels, show/panels}
    """
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        interaction=interaction,
        trend=trend,
        min_cells=min_cells,
        layer=layer,
        check_values=check_values,
    )
    experiment = Experiment.read(adata, request)
    study = experiment.study
    types = chosen_types(groups, study.types.names)
    values = _colour_values(adata, study, color)
    summed = (t.with_cells(experiment.min_cells) for t in summed_types(experiment))
    maps = {t.name: (t.samples, *_first_two_axes(t)) for t in summed if t.name in types}

    key = color or condition_key
    colours, legend = _colours(adata, key, values)
    if color is None and len(study.conditions) > _MOST_COLOURS:
        legend = {}
    markers = np.array(
        [panels.marker_of(study.levels.index(x)) for x in study.samples.levels]
    )
    if study.level_key:
        legend |= {
            f"{study.level_key} {level}": legend_mark(panels.marker_of(k))
            for k, level in enumerate(study.levels)
        }
    growth = max(1, len(study.samples) / _NAMES_IN_A_PANEL) ** 0.4
    width, height = (growth * side for side in panels.panel_size(len(types)))
    axes = panels.open_panels(
        [_title(study, name, key, len(maps[name][0])) for name in types],
        ax,
        size=(width, height),
        n_columns=panels.columns_for(len(types)),
        lines_below=3.5,
        legend=legend,
    )
    for panel, name in zip(axes, types, strict=True):
        shown, points, inertia = maps[name]
        if points is None:
            panels.say_instead(panel, "too few samples\nwith enough cells")
            panel.set(xticks=[], yticks=[])
            continue
        for marker in np.unique(markers[shown]):
            own = markers[shown] == marker
            x, y = points[own].T
            panel.scatter(x, y, 24, colours[shown][own], marker=marker, lw=0, zorder=3)
        _draw_frame(panel, study, shown, points, inertia)
    return finish(axes[0] if len(axes) == 1 else axes, show, "samples")


def _first_two_axes(table: TypeSums) -> tuple[Floats | None, Floats]:
    """Return samples × 2, or None if there are too few; and the axes' shares of inertia."""
    if min(len(table.samples), table.counts.any(axis=0).sum()) < _FEWEST_SAMPLES:
        return None, np.zeros(2)
    fit = fit_rarefied(
        table.counts, n_comps=2, denoise=False, rng=np.random.default_rng(0)
    )
    return fit.cells.coordinates, fit.inertia_ratio


def _colour_values(adata: AnnData, study: Study, color: str | None) -> "pd.Series[Any]":
    """Return each sample's number or category."""
    if color is None:
        conditions = pd.Series(study.samples.conditions)
        return conditions.astype(
            float if study.is_trend else pd.CategoricalDtype(study.conditions)
        )
    cells = arguments.column(adata, "obs", color)
    if cells.dtype.kind in "iuf":
        means = cells.astype(float).groupby(study.sample_of_cell.codes).mean()
        return means.reindex(range(len(study.samples)))
    categories = arguments.groups(adata, color)
    n_cells = (study.sample_of_cell.indicator().T @ categories.indicator()).toarray()
    codes = np.where(n_cells.any(axis=1), n_cells.argmax(axis=1), -1)
    most_common = pd.Categorical.from_codes(codes, pd.Index(categories.names))
    return pd.Series(most_common.remove_unused_categories())


def _colours(
    adata: AnnData, key: str, values: "pd.Series[Any]"
) -> tuple[Floats, dict[str, Any]]:
    """Return samples × RGBA, and the entries of a legend."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        palette = panels.colours_of(adata, key, list(values.cat.categories))
        colours = to_rgba_array([*palette.values(), MUTED])[values.cat.codes]
    else:
        colour_map = colormaps["viridis"].with_extremes(bad=MUTED)
        scale = Normalize(values.min(), values.max())
        colours = colour_map(scale(values.to_numpy()))
        steps = np.unique(values.dropna())
        if len(steps) > _MOST_STEPS:
            ticks = MaxNLocator(_MOST_STEPS).tick_values(steps[0], steps[-1])
            steps = np.array([tick for tick in ticks if steps[0] <= tick <= steps[-1]])
        palette = {f"{step:.10g}": colour_map(scale(step)) for step in steps}
    return colours, {name: legend_mark("o", colour) for name, colour in palette.items()}


def _title(study: Study, name: str, key: str, n_samples: int) -> str:
    of_type = "" if study.request.groupby is None else f"{name}\n"
    return f"{of_type}{n_samples} samples, coloured by {key}"


def _draw_frame(
    ax: Axes, study: Study, shown: Indices, points: Floats, inertia: Floats
) -> None:
    """Join and name the points, and label the axes."""
    names = [study.replicate_names[k] for k in study.samples.replicates[shown]]
    if len(study.conditions) > _MOST_COLOURS:
        groups = treatments(study).among(np.isin(np.arange(len(study.samples)), shown))
        names = list(groups.names)
        centres = groups.centroids(points)
        spokes = list(np.stack([points, centres[groups.codes]], axis=1))
        ax.add_collection(
            LineCollection(spokes, colors=MUTED, linewidths=0.5, zorder=1)
        )
        points = centres
    else:
        order = study.samples.conditions if study.is_trend else treatments(study).codes
        join_replicates(ax, study, shown, points[:, None], order[shown])
    ax.margins(0.18)
    ax.autoscale_view()
    ax.locator_params(nbins=4)
    ax.set_xlabel(f"axis 1 ({inertia[0]:.0%} of the inertia)", size=FONT)
    ax.set_ylabel(f"axis 2 ({inertia[1]:.0%})", size=FONT)
    label_points(ax, points, names, ["0.2"] * len(names))
