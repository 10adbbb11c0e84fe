"""The ambient mark, on types whose share of soup is known."""

import anndata as ad
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from studies import called, genes
from tables import noticed

from scexshrink._engine.blocks.table import Table
from scexshrink._methods.conditions.ambient import ambient_shares

N_GENES = 400


def profiles():
    """Return three types × two conditions × genes. Each type has 30 genes of its own.

    The treatment raises ten of the first type's own genes, and ten genes in all types.
    """
    rates = np.tile(np.random.default_rng(0).lognormal(0, 0.5, N_GENES), (3, 2, 1))
    rates[:, :, :90] *= 10 * np.repeat(np.eye(3), 30, axis=1)[:, None]
    rates[0, 1, :10] *= 8
    rates[:, 1, 100:110] *= 8
    return rates / rates.sum(axis=2, keepdims=True)


def with_soup(own, share):
    share = np.reshape(share, (-1, 1))
    return (1 - share) * own + share * own.mean(axis=0)


def study(own, share):
    kind, sample = np.divmod(np.arange(3 * 8 * 60) // 60, 8)
    counts = np.random.default_rng(1).poisson(
        3000 * with_soup(own, share)[kind, sample // 4]
    )
    adata = ad.AnnData(sparse.csr_matrix(counts))
    adata.obs = adata.obs.assign(label=kind, donor=sample, condition=sample // 4)
    return adata


@pytest.mark.parametrize("share", [0.03, 0.1, (0.02, 0.2)])
def test_calls_that_come_from_the_soup_are_marked_and_true_ones_are_not(share):
    table = genes(study(profiles(), share), groupby="label")
    gene = table["names"].astype(int)
    from_soup = (gene < 10) & (table["group"] != "0")
    is_true = ((gene < 10) & (table["group"] == "0")) | gene.between(100, 109)
    assert called(table[from_soup]).sum() == 20
    assert table["ambient"][from_soup].min() > 0.8
    assert table["ambient"][is_true].max() < np.max(share) + 0.1


def test_the_mark_is_the_share_of_counts_that_other_types_gave():
    own = profiles()
    own[1, :, 5] = own[0, :, 5] * 0.1 / 3  # as much of its own as it gets from the soup
    seen = with_soup(own, 0.1)
    wanted = 0.1 * (own[0] + own[2])[1] / 3 / seen[1, 1]
    some = np.array([0, 5, 100])
    assert_allclose(ambient_shares(1e8 * seen, 1, some), wanted[some], atol=0.03)
    assert 0.4 < wanted[5] < 0.6


def test_without_soup_nothing_is_marked():
    assert genes(study(profiles(), 0), groupby="label")["ambient"].max() < 0.01


@pytest.mark.parametrize("relative_in_one_arm", [False, True])
def test_a_relative_is_no_source(relative_in_one_arm):
    own = profiles()
    own[2, 1] = own[1, 1]
    if relative_in_one_arm:
        own[2, 0] = np.eye(N_GENES)[100]
        own[2, 1, 100] = 0
    else:
        own[2, 0] = own[1, 0]
    shares = ambient_shares(1e6 * with_soup(own, 0.02), 1, np.arange(101, 110))
    assert shares.max() < 0.2


def test_the_mark_takes_no_pass_over_the_counts_and_needs_types(monkeypatch):
    adata = study(profiles(), 0.1)
    adata.X = adata.X.toarray()
    passes, blocks = [], Table.blocks
    monkeypatch.setattr(
        Table, "blocks", lambda *args: passes.append(1) or blocks(*args)
    )
    assert genes(adata, groupby="label")["ambient"].notna().all()
    assert len(passes) == 1
    assert genes(adata)["ambient"].isna().all()


def test_t_cells_have_the_monocytes_ccl8_and_their_own_isg15(real):
    table = genes(real("kang_study"), groupby="label")
    marked = table[called(table) & (table["ambient"] >= 0.5)]
    assert len(marked) < 0.02 * called(table).sum()
    assert "CCL8" in set(marked.query("group == 'CD4 Naive T'")["names"])
    assert "ISG15" not in set(marked["names"])


def test_a_source_of_a_few_cells_does_not_mark_a_types_own_calls(real):
    liu = real("more/liu_covid")
    with noticed("could not be tested"):
        table = genes(liu, groupby="label")
    calls = table[called(table) & (table["group"] == "B_Mem")]
    assert np.mean(calls["ambient"] >= 0.5) < 0.2
