"""Each sample's share of each type, with the verdicts of the test."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._adata.conditions.request import Request
from .._adata.conditions.shares import compare_types
from .._adata.conditions.study import Study
from .._adata.conditions.tables import SIGNIFICANT
from .._utils.docs import documented
from .._utils.types import Floats
from . import _panels as panels
from ._canvas import ACCENT, FALL, finish, open_axes
from ._panels import FONT
from ._points import join_replicates, treatments, trend_line
from ._results import chosen_types, comparison_words, legend_mark, replicate_words

#: The share of a type's row that its samples spread over.
_BAND = 0.8
#: In lines of text: the height of a row for a trend, and the most width of a type's name.
_TREND_LINES = 5
_NAME_LINES = 15
#: Where the axis turns from linear, which can show a zero, to logarithmic; in percent.
_LINEAR_UP_TO = 0.5
_TICKS = (0, 0.5, 1, 2, 5, 10, 20, 50, 100)


@documented
def shares(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str = "cluster",
    groups: str | Sequence[str] | None = None,
    reference: str | float | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    steady: str | int | Sequence[str | int] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each sample's share of each type, with what the test of shares found.

    Each type has a row, in which a sample is a point, a line joins a replicate's samples,
    and a bar is a condition's median. Along a trend, the numbers rise from the top of a row
    to its bottom. A change whose adjusted p-value in :func:`scexshrink.tl.compare_shares`
    is below 0.05 is written on the right, with its fold change against the steady types.

    Parameters
    ----------
    adata
        An object whose rows are cells. Only `obs` is read.
    {condition_key, replicate_key, groupby/types}
    groups
        The types to draw. `None` is all; the test always has all.
    {reference, covariates, interaction, trend, steady, ax, show}
    """
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        reference=reference,
        covariates=covariates,
        interaction=interaction,
        trend=trend,
        steady=steady,
    )
    comparison = compare_types(adata, request)
    study = comparison.study
    types = chosen_types(groups, study.types.names)
    positions = [study.types.names.index(name) for name in types]
    percent = comparison.percentages[:, positions]
    table = pd.concat(comparison.rows)
    verdicts = _verdicts(study, table[table["group"].isin(types)], types)
    names = [panels.wrapped(name, _NAME_LINES * panels.line_height()) for name in types]
    ax = open_axes(ax or _new_axes(study, names, [text["s"] for text in verdicts]))

    heights = np.arange(len(types)) + _offsets(study)[:, None]
    everyone = np.arange(len(heights))
    join_replicates(ax, study, everyone, np.stack([percent, heights], 2), heights[:, 0])
    if trend:
        _draw_trend(ax, study, percent, heights)
        n_legend_rows = 0
    else:
        colours = panels.colours_of(adata, condition_key, study.conditions)
        n_legend_rows = _draw_conditions(ax, study, percent, heights, colours)
    for text in verdicts:
        verdict = ax.text(x=1.01, size=FONT, va="center", parse_math=False, **text)
        verdict.set_transform(ax.get_yaxis_transform())
    _draw_frame(ax, names, percent)
    pad = 72 * panels.line_height() * (0.5 + 1.3 * n_legend_rows)
    title = panels.wrapped(_title(study, table), _axes_width())
    ax.set_title(title, size=FONT, pad=pad, parse_math=False)
    return finish(ax, show, "shares")


def _axes_width() -> float:
    return 1.1 * panels.panel_size(1)[0]


def _new_axes(study: Study, names: Sequence[str], verdicts: Sequence[str]) -> Axes:
    """Return axes with room for the names on the left, and the verdicts on the right."""
    n_rows = _TREND_LINES if study.is_trend else len(treatments(study)) / _BAND
    n_lines = len(names) * max(n_rows, panels.n_lines(names) + 0.5) + 9 + n_rows
    width = panels.text_width(names) + _axes_width() + panels.text_width(verdicts) + 0.6
    size = width, n_lines * panels.line_height()
    return plt.subplots(figsize=size, layout="constrained")[1]


def _offsets(study: Study) -> Floats:
    """Return how far each sample lies below the middle of a type's row."""
    if study.is_trend:
        doses = study.samples.conditions
        return np.asarray(_BAND * ((doses - doses.min()) / np.ptp(doses) - 0.5))
    rows = treatments(study)
    return np.asarray(_BAND * ((rows.codes + 0.5) / len(rows) - 0.5))


def _draw_conditions(
    ax: Axes, study: Study, percent: Floats, heights: Floats, colours: dict[str, Any]
) -> int:
    """Draw each condition's points, medians and legend; return the legend's rows."""
    rows = treatments(study)
    entries = {}
    for name, own in zip(rows.names, rows.members(), strict=True):
        colour = colours[study.samples.conditions[own[0]]]
        marker = panels.marker_of(study.levels.index(study.samples.levels[own[0]]))
        ax.scatter(
            percent[own], heights[own], 14, color=colour, marker=marker, lw=0, alpha=0.8
        )
        medians = np.median(percent[own], axis=0)
        ax.plot(
            medians, heights[own[0]], "|", color="0.1", ms=60 * panels.line_height()
        )
        entries[f"{name} (n = {len(own)})"] = legend_mark(marker, colour)
    entries["median"] = legend_mark("|")
    n_columns = panels.legend_columns(entries, 1.2 * _axes_width())
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    panels.plain_legend(ax, entries, ncols=n_columns, **place)
    return math.ceil(len(entries) / n_columns)


def _draw_trend(ax: Axes, study: Study, percent: Floats, heights: Floats) -> None:
    doses = np.broadcast_to(study.samples.conditions[:, None], percent.shape)
    dots = ax.scatter(percent, heights, 14, doses, lw=0, alpha=0.8)
    one_cell = 100 / float(np.median(study.sample_of_cell.sizes))
    for own_percent, own_heights in zip(percent.T, heights.T, strict=True):
        along, fitted = trend_line(own_heights, own_percent, one_cell)
        ax.plot(fitted, along, color="0.1", lw=1)
    inches_high = ax.bbox.height / ax.figure.dpi
    bar = ax.figure.colorbar(
        dots, ax=ax, location="bottom", shrink=0.5, pad=0.1 / inches_high, aspect=25
    )
    bar.set_label(study.request.condition_key, size=FONT, parse_math=False)
    bar.ax.tick_params(labelsize=FONT)


def _draw_frame(ax: Axes, names: Sequence[str], percent: Floats) -> None:
    for k in range(0, len(names), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="0.95", lw=0, zorder=0)
    ax.set_xscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.4)
    ax.set_xticks(_TICKS, map(str, _TICKS), size=FONT)
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(range(len(names)), names, size=FONT, parse_math=False)
    ax.set_xlim(0.8 * percent.min() - 0.05, 1.2 * percent.max())
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel("percent of the sample's cells", size=FONT)


def _title(study: Study, table: pd.DataFrame) -> str:
    first = table.iloc[0].to_dict()
    if len(study.conditions) > 2:
        first["condition"] = f"each {study.request.condition_key}"
    if len(study.levels) > 2:
        first["level"] = f"each {study.level_key}"
    words = comparison_words(first, study.request.condition_key, study.level_key)
    return f"{words}; {replicate_words(first)}" if len(study.questions) == 1 else words


def _verdicts(
    study: Study, table: pd.DataFrame, types: list[str]
) -> list[dict[str, Any]]:
    """Return the text, height and colour of what is written beside the rows."""
    samples = study.samples
    offsets = _offsets(study)
    verdicts = []
    for name, rows in table.groupby("group", sort=False):
        middle = types.index(str(name))
        if rows["pvals"].isna().all():
            verdicts.append(
                {"s": _not_tested(rows.iloc[0]), "y": middle, "color": "0.4"}
            )
            continue
        for _, row in rows[~(rows["pvals_adj"] >= SIGNIFICANT)].iterrows():
            own = samples.conditions.astype(str) == row["condition"]
            own &= samples.levels == row.get("level", "")
            height = middle + (0 if study.is_trend else offsets[own][0])
            if np.isnan(row["pvals"]):
                verdicts.append({"s": _not_tested(row), "y": height, "color": "0.4"})
            else:
                colour = ACCENT if row["logfoldchanges"] > 0 else FALL
                verdicts.append(
                    {"s": _change(study, row), "y": height, "color": colour}
                )
    return verdicts


def _not_tested(row: "pd.Series[Any]") -> str:
    return "taken as steady" if row["steady"] == 1 else "not tested: too few cells"


def _change(study: Study, row: "pd.Series[Any]") -> str:
    """Return a call in words."""
    log_fold = abs(row["logfoldchanges"])
    if study.is_trend:
        # One unit may be tiny against the range, so take the power of ten below that.
        step = 10.0 ** math.floor(math.log10(np.ptp(study.samples.conditions)))
        fold = 2 ** (step * log_fold)
        words = f"{fold:,.2f}-fold as {row['condition']} rises by {step:g}"
    elif study.level_key:
        words = f"{2**log_fold:,.1f}-fold effect in {row['level']}"
    elif row["mean_condition"] == 0:
        words = f"absent in {row['condition']}"
    elif row["mean_reference"] == 0:
        words = f"absent in {row['reference']}"
    else:
        words = f"{2**log_fold:,.1f}-fold in {row['condition']}"
    arrow = "▲" if row["logfoldchanges"] > 0 else "▼"
    return f"{arrow} {words}, adjusted p = {row['pvals_adj']:.1g}"
