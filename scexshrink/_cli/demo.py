"""What the demo adds to a run."""

import pandas as pd
from anndata import AnnData

from .. import get, tl


def show_clusters(adata: AnnData) -> str | None:
    """Print the clusters beside the published labels; return a column to draw them by."""
    try:
        tl.cluster(adata)
    except ImportError as error:
        print(error)
        return None
    table = get.clusters(adata)[["cells", "markers"]]
    clusters = adata.obs["cluster"]
    labels = pd.crosstab(clusters, adata.obs["bulk_labels"])
    table["most common published label"] = labels.idxmax(axis=1).to_numpy()
    print(table.reset_index().to_string(index=False))
    titles = [f"{name}: {genes}" for name, genes in table["markers"].items()]
    adata.obs["cluster_markers"] = clusters.cat.rename_categories(titles)
    return "cluster_markers"
