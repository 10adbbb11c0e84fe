import dask.array as da
import numpy as np
import pytest
import scanpy as sc

import scexshrink as sx


@pytest.mark.parametrize(("verbosity", "shown"), [(0, False), (1, False), (2, True)])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array], ids=["numpy", "dask"])
def test_the_progress_bar_obeys_verbosity(
    adata, monkeypatch, capsys, verbosity, shown, wrap
):
    monkeypatch.setattr("scexshrink._utils.log._BAR_DELAY", 0)
    adata.X = wrap(adata.X)
    sc.settings.verbosity = verbosity
    sx.tl.ca(adata)
    assert ("blocks [" in capsys.readouterr().err) == shown
