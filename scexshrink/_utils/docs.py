"""The text of the parameters that many public functions have."""

import re
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])
#: After a slash stands what tells two texts of one parameter apart.
_TEXTS = {
    "adata": "Cells × genes, with counts: dense, sparse, backed or dask.",
    "n_comps": "The number of axes. `None` is 50, or as many as the table has.",
    "layer": "The layer with the counts. `None` is `X`, or where an earlier call found or "
    "left them; see :doc:`/input`.",
    "neighbors_key": "The `key_added` of :func:`scanpy.pp.neighbors`, for another graph "
    "than the default.",
    "gene_symbols": "A `var` column with the genes' labels, in place of `var_names`.",
    "key_added": "Where the results go.",
    "check_values": "Refuse values that look normalised or logged, and warn of fractions. "
    "Negative, NaN and infinite values are always refused.",
    "copy": "Return a changed copy, and leave `adata` alone.",
    "condition_key": "The `obs` column with the conditions.",
    "replicate_key": "The `obs` column with the donors or animals. A replicate's cells in "
    "one condition are one sample. Whether samples are paired follows from this column, "
    "and samples with and without a partner both count.",
    "reference": "The condition that each other is compared with. "
    "`None` is the only one that is named as controls are, or else the first.",
    "covariates": "`obs` columns to adjust for. A sample has the mean of its cells. A "
    "column of numbers is fitted as a line, unless it numbers batches.",
    "interaction": "An `obs` column, such as the genotype, to test whether the condition's "
    "effect differs between its levels. Each level is compared with the first, or with the "
    'base level of a pair such as `("genotype", "WT")`.',
    "trend": "Take the conditions as numbers, such as ages or doses, and test for a change "
    "along them.",
    "steady": "The types that are known to hold steady, against which the others change. "
    "`None` takes most types to be unchanged, and finds those.",
    "min_cells": "A sample with fewer cells of a type is left out for that type. `None` is "
    "10, or 1 if the rows are sums, as in a bulk table.",
    "ambient": "Expect the ambient RNA of each sample's soup in `varm['ambient']`, or else "
    "of the other types; see :doc:`/conditions`. Sums of bulk samples have none.",
    "sorted_batches": "The batches that hold one sorted type, and so are not pulled toward "
    "the others; `()` says that there are none. `None` guesses them from their spread, "
    "which can take a tumour for a sorted sample.",
    "key": '`"ca"`, `"ca_integrated"`, `"lra"`, or the `key_added` of that call.',
    "color": "An `obs` column to colour the cells by.",
    "ax": "The axes to draw into.",
    "show": "Show the figure; if not, return the axes.",
    "key/axes": '`"ca"`, `"lra"`, or the `key_added` of that call.',
    "key/added": "The `key_added` of that call.",
    "key/cells": '`"ca"`, `"ca_integrated"`, or the `key_added` of either call.',
    "groupby/types": "The `obs` column with the types.",
    "groups": "The types to draw. `None` is all.",
    "ax/panels": "The axes to draw into, if there is only one panel.",
    "adata/embedded": "An object that went through :func:`scexshrink.tl.ca` or "
    ":func:`scexshrink.tl.lra`.",
    "adata/unchanged": "Cells × genes, with counts: dense, sparse, backed or dask. It is "
    "not changed.",
    "groupby/optional": "The `obs` column with the types. `None` takes all rows as one.",
    "layer/recorded": "The layer with the counts. `None` is wherever that call read them.",
    "show/panels": "Show the figure; if not, return the axes, in a list if they are many.",
    "target_sum/denoised": "What a cell's values over all genes add up to. `1e4` gives "
    "counts per 10,000, which read better on a colour bar than proportions.",
}
#: The starts of two sections, as replacements that keep the indent.
_SECTIONS = {
    "Returns the copy, and sets": r"\1Returns\n\1-------\n\1The copy if `copy=True`, else "
    "`None`. Sets:",
    "Examples on pbmc68k": r"\1Examples\n\1--------\n\1>>> import scexshrink as sx\n"
    r"\1>>> adata = sx.datasets.pbmc68k()",
}


def documented(function: _Function) -> _Function:
    """Replace each line such as ``{layer, copy}`` of a docstring by those parameters."""

    def spelled_out(line: re.Match[str]) -> str:
        indent = line[1]
        names = line[2].split(", ")
        return "\n".join(
            f"{indent}{k.split('/')[0]}\n{indent}    {_TEXTS[k]}" for k in names
        )

    text = function.__doc__ or ""
    for name, start in _SECTIONS.items():
        text = re.sub(rf"(?m)^( *)\{{{name}\}}$", start, text)
    function.__doc__ = re.sub(r"(?m)^( *)\{([\w/, ]+)\}$", spelled_out, text)
    return function
