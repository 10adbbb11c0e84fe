from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullLocator

from .._adata.inputs.study import Study
from .._adata.objects import require_anndata
from .._adata.steps.conditions import percentages, share_changes
from .._utils.docs import documented
from ._canvas import ACCENT, FALL, MUTED, SIGNIFICANT, finish, open_axes

#: The share of a type's row that its conditions spread over.
_BAND = 0.7
#: Where the axis turns from linear, which can show a zero, to logarithmic; in percent.
_LINEAR_UP_TO = 0.5


@documented
def shares(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str = "cluster",
    reference: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each sample's share of each type, with what the test of shares found.

    Each type has a row, in which a sample is a point, and a line joins a pair. A change
    whose adjusted p-value in :func:`scexshrink.tl.compare_shares` is below 0.05 is marked
    on the right, with its fold change against the types that hold steady.

    Parameters
    ----------
    adata
        An object whose rows are cells. Only `obs` is read.
    {condition_key, replicate_key}
    groupby
        The `obs` column with the types.
    {reference, covariates, ax, show}
    """
    require_anndata(adata)
    study = Study(
        adata,
        condition_key,
        replicate_key,
        groupby,
        reference,
        covariates,
        of_cells=True,
    )
    table, percent = (
        share_changes(study, designs := study.designs()),
        percentages(study),
    )
    conditions, types = study.samples.conditions, study.strata.groups.names
    order = [study.reference, *designs]
    offsets = _BAND * ((np.argsort(order) + 0.5) / len(order) - 0.5)
    heights = np.arange(len(types)) + offsets[conditions.codes, None]
    size = 7.5, 1.3 + 0.17 * len(types) * len(order)
    ax = open_axes(ax or plt.subplots(figsize=size, layout="constrained")[1])

    for design in (design for design in designs.values() if design.paired):
        ends = np.stack([percent, heights], axis=2)[np.c_[design.first, design.second]]
        lines = list(ends.swapaxes(1, 2).reshape(-1, 2, 2))
        ax.add_collection(LineCollection(lines, colors=MUTED, linewidths=0.5, zorder=1))
    own = [conditions.codes == k for k in order]
    dots = [
        ax.scatter(percent[some], heights[some], 14, linewidths=0, alpha=0.8)
        for some in own
    ]
    legend = ax.legend(
        dots,
        ["#"] * len(dots),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
    )
    for text, k in zip(legend.get_texts(), order, strict=True):
        text.set(text=conditions.names[k], parse_math=False)  # a legend would hide "_x"
    for _, row in table[table["pvals_adj"] < SIGNIFICANT].iterrows():
        rose, height = (
            row["logfoldchanges"] > 0,
            types.index(row["group"])
            + offsets[conditions.names.index(row["condition"])],
        )
        verdict = (
            f"{'▲' if rose else '▼'} {2 ** abs(row['logfoldchanges']):,.1f}-fold, "
            f"adjusted p = {row['pvals_adj']:.1g}"
        )
        ax.text(
            1.01,
            height,
            verdict,
            transform=ax.get_yaxis_transform(),
            color=ACCENT if rose else FALL,
            fontsize=8,
            va="center",
        )
    for k in range(0, len(types), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="0.95", lw=0, zorder=0)
    ax.set_xscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.4)
    ax.set_xticks(ticks := [0, 0.5, 1, 2, 5, 10, 20, 50, 100], map(str, ticks))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(range(len(types)), types, fontsize=9, parse_math=False)
    ax.set(
        xlim=(0.8 * percent.min() - 0.05, 1.2 * percent.max()),
        ylim=(len(types) - 0.5, -0.5),
        xlabel="percent of the sample's cells",
    )
    return finish(ax, show)
