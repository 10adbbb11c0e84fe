"""Genes that are known by their Ensembl IDs alone."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from scexshrink._adata.core.genes import mitochondrial, of_red_cells


def found(kind, names):
    adata = ad.AnnData(var=pd.DataFrame(index=names))
    return kind(adata, np.array(names)).tolist()


@pytest.mark.parametrize("spelling", ["{}", "{}.2", "GRCh38_{}"])
def test_ids_of_human_and_mouse(spelling):
    # CO1 and the haemoglobin β of both species, and then human and mouse actin.
    ids = ["ENSG00000198804", "ENSMUSG00000064351", "ENSG00000244734"]
    ids += ["ENSMUSG00000052305", "ENSG00000075624", "ENSMUSG00000029580"]
    names = [spelling.format(each) for each in ids]
    assert found(mitochondrial, names) == [True, True, False, False, False, False]
    assert found(of_red_cells, names) == [False, False, True, True, False, False]


def test_the_ids_of_a_real_table_give_the_genes_that_its_symbols_do(real):
    genes = real("pbmc_facs").var
    ids = list(genes.index)
    assert found(mitochondrial, ids) == genes["symbol"].str.startswith("MT-").tolist()
    is_haemoglobin = genes["symbol"].isin(["HBA1", "HBA2", "HBB"])
    assert found(of_red_cells, ids) == is_haemoglobin.tolist()
