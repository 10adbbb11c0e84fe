from pathlib import Path

import anndata as ad
import pandas as pd
import pytest
from tables import simulate

from scexshrink._cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")
CLUSTER = "in.h5ad -o out.h5ad --clusters"


def test_one_cluster_costs_only_the_markers(capsys):
    simulate(300, n_types=1).write_h5ad("in.h5ad")
    assert main(f"{CLUSTER} --markers m.csv".split()) == 0
    assert "no markers" in capsys.readouterr().err
    assert "cluster" in ad.read_h5ad("out.h5ad").obs
    assert not Path("m.csv").exists()


def test_markers_are_of_the_states_asked_for_or_of_the_latest_clusters(capsys):
    simulate(300).write_h5ad("in.h5ad")
    main(f"{CLUSTER} --markers m.csv --groupby cluster_state".split())
    assert set(pd.read_csv("m.csv", dtype=str)["group"]) == {"'0.0", "'1.0", "'2.0"}
    for resolution, column in (("0.5", "leiden"), ("auto", "cluster")):
        main(
            f"out.h5ad -o out.h5ad --force --clusters --resolution {resolution}".split()
        )
        capsys.readouterr()
        main(["out.h5ad", "-o", "ranked.h5ad", "--force", "--markers", "m.csv"])
        assert f"Kept its clusters, in obs[{column!r}]" in capsys.readouterr().out


def test_a_missing_reference_is_called_missing_whatever_its_name(fails):
    simulate().write_h5ad("in.h5ad")
    fails("in.h5ad -o out.h5ad --reference t_cells_in_blood.h5ad", "does not exist")
