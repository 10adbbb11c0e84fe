import matplotlib.pyplot as plt
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from .._adata.clusters.names import names_of_groups
from .._adata.clusters.record import ClusterRecord
from .._adata.clusters.stored_trees import require_same_graph
from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.objects import loaded
from .._engine.groups import Groups
from .._methods.clusters.tree import Tree
from .._utils.docs import documented
from ._canvas import ACCENT, MUTED, SCANPY_PLOTS, finish, open_axes, write_beside
from ._panels import text_width

#: In inches, the height of a state's row.
_ROW = 0.24
#: In inches, the width of one level of the tree, which holds a gene's name.
_STEP = 0.8
#: The room for the cut, in steps.
_GAP = 0.3


def _places(tree: Tree, n_clusters: int) -> tuple[list[float], list[float], float]:
    """Return each node's steps from the leaves and its row, and the steps of the cut."""
    n_states = len(tree.sizes)
    steps = [0.0] * n_states
    rows = [float(k) for k in range(n_states)]
    cut = 0.0
    for k, pair in enumerate(tree.children):
        if k < n_states - n_clusters:
            step = 1 + max(steps[node] for node in pair)
            cut = max(cut, step)
        else:
            step = 1 + max(cut + _GAP, *(steps[node] for node in pair))
        steps.append(step)
        rows.append(sum(rows[node] for node in pair) / 2)
    return steps, rows, cut + _GAP / 2


def _clusters_of_states(
    adata: AnnData, record: ClusterRecord, states: Groups
) -> tuple[list[str], list[str]]:
    """Return each state's cluster as it is named now, and its colour."""
    labels = arguments.labels(adata, record.key)
    codes = [labels.codes[cells].max() for cells in states.members()]
    palette = list(loaded(adata.uns.get(f"{record.key}_colors", ())))
    if len(palette) < len(labels.categories):
        palette = SCANPY_PLOTS.palettes.default_20
    names = [str(labels.categories[c]) if c >= 0 else "" for c in codes]
    return names, [to_hex(palette[c % len(palette)]) for c in codes]


@documented
def tree(
    adata: AnnData,
    *,
    key: str = "cluster",
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the tree of states, with the cut that makes the clusters.

    Each row is a state with its number of cells, in the colour of its cluster, and with its
    name if :func:`scexshrink.tl.annotate` ran. At every split, each branch bears the gene
    that best marks it against the other. A branch is as long as its label needs, and does
    not show a distance.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.tl.cluster`, with all its cells.
    {key/added, gene_symbols}
    ax
        The axes to draw into. Without them, the figure grows with the tree.
    {show}
    """
    record = ClusterRecord.read(adata, key)
    states = record.states(adata)
    require_same_graph(Analysis(adata), record, states)
    shown = arguments.gene_labels(adata, gene_symbols)
    symbols = dict(zip(adata.var_names, shown, strict=True))
    clusters, colours = _clusters_of_states(adata, record, states)
    sizes = record.tree.sizes
    under = record.tree.leaves()
    steps, rows, cut = _places(record.tree, record.n_clusters)
    width = max(steps[-1], cut) + _GAP

    names = [
        state if f"{state}.".startswith(f"{cluster}.") else f"{state} {cluster}"
        for state, cluster in zip(record.state_names, clusters, strict=True)
    ]
    for types in list(names_of_groups(adata, states).values())[:1]:
        names = [f"{name}  {own}" for name, own in zip(names, types, strict=True)]
    labels = [f"{name}  ({n:,} cells)" for name, n in zip(names, sizes, strict=True)]
    size = _STEP * width + 0.6 + text_width(labels), _ROW * len(sizes) + 0.8
    ax = open_axes(ax or plt.subplots(figsize=size, layout="constrained")[1])
    joins = zip(record.tree.children, record.genes, strict=True)
    for parent, (pair, genes) in enumerate(joins, len(sizes)):
        for node, gene in zip(pair, genes, strict=True):
            x = [steps[parent], steps[parent], steps[node]]
            y = [rows[parent], rows[node], rows[node]]
            colour = colours[under[node][0]] if steps[node] < cut else MUTED
            ax.plot(x, y, color=colour, lw=1.2)
            label = symbols.get(gene, gene)
            fork = (steps[parent], rows[node])
            write_beside(ax, label, fork, (2, 1.5), fontsize=7, ha="left", va="bottom")
    ax.axvline(cut, color=ACCENT, ls="--", lw=0.8)
    leaves = slice(len(sizes))
    areas = 12 + 110 * sizes / sizes.max()
    ax.scatter(steps[leaves], rows[leaves], areas, colours, zorder=3, clip_on=False)
    ax.set_yticks(range(len(sizes)), labels, fontsize=8, parse_math=False)
    ax.set_xticks([cut], [f"cut into {record.n_clusters}"], fontsize=8, color=ACCENT)
    ax.tick_params(length=0, pad=8, left=False, labelleft=False, labelright=True)
    ax.set(xlim=(width, 0), ylim=(len(sizes) - 0.5, -1), frame_on=False)
    return finish(ax, show, "tree")
