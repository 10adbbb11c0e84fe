"""The test that expects ambient RNA, on types whose share of soup is known."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from studies import called, genes
from tables import noticed

import scexshrink as sx
from scexshrink._engine.blocks.table import Table
from scexshrink._methods.conditions.ambient import Sources, soup_counts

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


def study(own, share, seed=1):
    kind, sample = np.divmod(np.arange(3 * 8 * 60) // 60, 8)
    counts = np.random.default_rng(seed).poisson(
        3000 * with_soup(own, share)[kind, sample // 4]
    )
    adata = ad.AnnData(sparse.csr_matrix(counts))
    adata.obs = adata.obs.assign(label=kind, donor=sample, condition=sample // 4)
    return adata


def with_measured_soup(adata, own):
    soups = own.mean(axis=0)[np.arange(8) // 4].T * 1e6
    adata.obs["sample"] = [f"s{donor}" for donor in adata.obs["donor"]]
    names = [f"s{donor}" for donor in range(8)]
    adata.varm["ambient"] = pd.DataFrame(soups, adata.var_names, names)
    return adata


def kinds_of_genes(table):
    """Return the rows whose change comes from the soup, and the true ones."""
    gene = table["names"].astype(int)
    from_soup = (gene < 10) & (table["group"] != "0")
    return from_soup, ((gene < 10) & ~from_soup) | gene.between(100, 109)


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("share", [0.03, 0.1, (0.02, 0.2)])
def test_the_soup_draws_no_call_and_true_changes_keep_their_size(share, is_measured):
    adata = study(profiles(), share)
    if is_measured:
        with_measured_soup(adata, profiles())
    plain = genes(adata, groupby="label", ambient=False)
    assert called(plain[kinds_of_genes(plain)[0]]).sum() == 20
    assert plain["ambient"].isna().all()
    with noticed("measured soup" if is_measured else "from the other types"):
        table = genes(adata, groupby="label")
    from_soup, is_true = kinds_of_genes(table)
    assert not called(table[from_soup]).any()
    assert called(table[~is_true]).sum() <= 5
    assert called(table[is_true]).all()
    assert_allclose(table["logfoldchanges"][is_true].median(), 3, atol=0.25)
    assert table["ambient"][from_soup].min() > 0.7


@pytest.mark.parametrize("design", ["trend", "interaction", "types as levels"])
def test_every_design_expects_it(design):
    own = profiles()
    own[:, 1] = own[:, 0]
    adata = study(own, (0.02, 0.2))
    options = {"groupby": "label", "trend": True}
    if design == "interaction":
        adata.obs["diet"] = adata.obs["condition"]
        adata.obs["condition"] = adata.obs["donor"] // 2 % 2
        calm = study(own, 0.02, seed=2)
        is_calm = (adata.obs["condition"] == 0).to_numpy()[:, None]
        adata.X = sparse.csr_matrix(
            np.where(is_calm, calm.X.toarray(), adata.X.toarray())
        )
        options = {"groupby": "label", "interaction": "diet"}
    elif design == "types as levels":
        options = {"interaction": "label"}
    assert called(genes(adata, **options, ambient=False)).sum() > 50
    assert called(genes(adata, **options)).sum() <= 2


def test_a_gene_that_all_types_induce_keeps_its_large_fold_change():
    own = profiles()
    own[:, 0, 100:110] /= 16
    table = genes(study(own, (0.04, 0.15)), groupby="label")
    induced = table[table["names"].astype(int).between(100, 109)]
    assert_allclose(induced["logfoldchanges"].median(), 7, atol=0.3)


def test_gene_sets_and_the_plot_follow():
    adata = study(profiles(), 0.1)
    design = "condition", "donor"
    sets = {"induced": list(adata.var_names[:10])}
    for ambient, responding in [(False, {"0", "1", "2"}), (True, {"0"})]:
        options = {"groupby": "label", "ambient": ambient}
        table = sx.tl.compare_gene_sets(adata, *design, sets, **options)
        assert set(table["group"][called(table)]) == responding
        assert (
            "ambient" in sx.pl.volcano(table, show=False)[0].get_xlabel()
        ) == ambient
    raw, own = (
        sx.pl.expression(
            adata,
            "0",
            *design,
            groupby="label",
            groups="1",
            ambient=ambient,
            show=False,
        )
        for ambient in (False, True)
    )
    levels = [ax.collections[-1].get_offsets()[:, 1].mean() for ax in (raw, own)]
    assert levels[1] < 0.1 * levels[0]
    assert ["ambient" in ax.get_ylabel() for ax in (raw, own)] == [False, True]


def test_the_expected_soup_is_what_the_other_types_gave():
    own = profiles()
    seen = 1e8 * with_soup(own, 0.1)
    sums = seen.reshape(6, -1)
    sources = Sources(sums, sums.sum(axis=1), np.array([[0, 1], [4, 5]]))
    wanted = 1e8 * 0.1 * (own[0] + own[2]) / 3
    assert_allclose(soup_counts(seen[1], sources)[:, :30], wanted[:, :30], rtol=0.05)


def test_without_soup_none_is_expected_and_the_scores_stay():
    adata = study(profiles(), 0)
    table, plain = (genes(adata, groupby="label", ambient=a) for a in (True, False))
    assert table["ambient"].max() < 0.01
    assert_allclose(table["scores"], plain["scores"], rtol=0.01, atol=0.01)


def test_types_of_different_captures_give_each_other_none():
    adata = study(profiles(), 0.1)
    adata.obs["sample"] = adata.obs["label"] * 8 + adata.obs["donor"]
    assert genes(adata, groupby="label")["ambient"].isna().all()


@pytest.mark.parametrize("has_red_cells", [False, True])
def test_red_cells_that_one_condition_lacks_draw_no_call(has_red_cells):
    adata = study(profiles(), 0.02)
    counts = adata.X.toarray()
    is_treated = adata.obs["condition"].to_numpy()[:, None]
    is_red = has_red_cells & (adata.obs["label"] == 2).to_numpy()[:, None]
    means = np.where(is_red, 500 * 4**is_treated, 15 * is_treated)
    counts[:, -3:] = np.random.default_rng(0).poisson(means * np.ones(3))
    adata.X = sparse.csr_matrix(counts)
    adata.var_names = [*adata.var_names[:-3], "Hba-a1", "HBB", "Hbb-y"]
    calls = [
        table[called(table) & table["names"].str.startswith("H")]["group"]
        for table in (genes(adata, groupby="label", ambient=a) for a in (False, True))
    ]
    assert len(calls[0]) == 9
    assert list(calls[1]) == ["2"] * 3 * has_red_cells


def test_it_takes_no_pass_over_the_counts_and_needs_a_source(monkeypatch):
    adata = study(profiles(), 0.1)
    adata.X = adata.X.toarray()
    passes, blocks = [], Table.blocks
    monkeypatch.setattr(
        Table, "blocks", lambda *args: passes.append(1) or blocks(*args)
    )
    assert genes(adata, groupby="label")["ambient"].notna().all()
    assert len(passes) == 1
    assert genes(adata)["ambient"].isna().all()


def test_t_cells_lose_the_monocytes_ccl2_and_keep_their_own_isg15(real):
    table = genes(real("kang_study"), groupby="label")
    calls = table[called(table)].groupby("group")["names"].agg(set)
    assert all("ISG15" in own for name, own in calls.items() if name not in {"Eryth"})
    assert "CCL2" in calls["CD14 Mono"] - calls["CD4 Naive T"]
