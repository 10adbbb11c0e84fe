"""The table of the gene sets that change."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..._methods.conditions.gene_sets import FEWEST_GENES, fit_sets
from ..core.gene_lists import GeneLists
from .genes import GeneComparison
from .tables import comparison_rows, score_columns


def set_rows(comparison: GeneComparison, sets: GeneLists) -> list[pd.DataFrame]:
    """Return the rows of each type and question, from the least p-value on."""
    counted = sparse.csr_array(sets.weights * comparison.experiment.reported)
    counted.eliminate_zeros()
    tables = []
    for summed in comparison.types():
        for fit in comparison.fits(summed):
            tested = fit.changes.parts.tested
            weights = counted[:, tested]
            n_genes = np.diff(weights.indptr)
            enough = n_genes >= FEWEST_GENES
            if not enough.any():
                cause = f"no set has {FEWEST_GENES} genes with enough counts"
                comparison.note_untested(fit.name, cause)
                continue
            changes = fit_sets(fit.changes, weights[enough])
            leading = comparison.experiment.labels[tested][changes.leading_genes]
            results = {
                "names": sets.names[enough],
                "n_genes": n_genes[enough],
                "logfoldchanges": changes.logfoldchanges,
                **score_columns(changes.estimate, np.ones(enough.sum(), bool)),
                "leading_genes": [", ".join(genes) for genes in leading.tolist()],
            }
            rows = comparison_rows(fit.changes.design, fit.name, results, {})
            tables.append(rows.sort_values("pvals", kind="stable"))
    return tables
