import gzip
from functools import partial

import dense_changes
import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from conftest import shared_file
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from studies import DESIGNS, PLANTED, called, genes, literal_fit, trial
from tables import noticed

import scexshrink as sx

compare = partial(
    sx.tl.compare_gene_sets, condition_key="condition", replicate_key="donor"
)
SETS = {
    "up": [f"G{j}" for j in range(0, 20, 2)],
    "down": [f"G{j}" for j in range(1, 20, 2)],
    "still": [f"G{j}" for j in range(50, 80)],
}
GMT = "".join(
    f"{name}\tna\t" + "\t".join(members) + "\n" for name, members in SETS.items()
)


def named(adata):
    adata.var_names = "G" + adata.var_names
    return adata


@pytest.fixture(scope="module")
def cells():
    return named(trial(change=1.5))


@pytest.fixture(scope="module")
def plain(cells):
    return compare(cells, gene_sets=SETS)


@pytest.mark.parametrize("design", ["partly paired", "trend", "split plot"])
def test_weighted_sets_match_the_literal_formula(design):
    adata, options = trial(design, n_genes=102, change=1), DESIGNS[design][1]
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(3, 102)) * (rng.random((3, 102)) < 0.2)
    source, target = np.nonzero(weights)
    net = pd.DataFrame(
        {"source": source, "target": target, "weight": weights[source, target]}
    )
    table = compare(adata, gene_sets=net, **options).sort_values("names")
    fit = literal_fit(adata, options)[0]
    wanted = [dense_changes.set_test(fit, w) for w in weights[:, fit.tested]]
    assert_allclose(table[["scores", "pvals"]], wanted, atol=1e-4)
    assert_allclose(table["pvals_adj"], stats.false_discovery_control(table["pvals"]))

    folds = genes(adata, **options).set_index("names")["logfoldchanges"]
    own = weights[0, folds.index.astype(int)]
    assert table["logfoldchanges"].iloc[0] == pytest.approx(
        own @ folds / np.abs(own).sum()
    )
    added = np.sign(wanted[0][0]) * weights[0, fit.tested] * fit.scores
    leading = adata.var_names[fit.tested][np.argsort(-added)[:5]]
    assert table["leading_genes"].iloc[0] == ", ".join(leading)


@pytest.mark.parametrize("design", DESIGNS)
def test_planted_sets_are_found_in_every_design(design):
    table = compare(
        named(trial(design, change=1.5)), gene_sets=SETS, **DESIGNS[design][1]
    )
    table = table.set_index("names").loc[list(SETS)]
    assert list(table["pvals_adj"] < 0.01) == [True, True, False]
    assert_allclose(table["logfoldchanges"], [1.5, -1.5, 0], atol=0.3)


def test_genes_that_vary_together_between_donors_make_no_pathway():
    rng, adata = np.random.default_rng(0), trial(n_genes=4000, n_cells=20)
    programmes = rng.lognormal(0, 0.3, (12, 200)).repeat(20, axis=1)
    shares = programmes[adata.obs["donor"].astype(int)] / programmes.max(axis=0)
    adata.X = sparse.csr_matrix(rng.binomial(adata.X.toarray(), shares))
    sets = {k: range(20 * k, 20 * k + 20) for k in range(200)}
    table = compare(adata, gene_sets=sets)
    assert np.mean(table["pvals"] < 0.05) < 0.08
    assert not called(table).any()
    scores = genes(adata).set_index("names")["scores"]
    as_if_independent = scores.groupby(scores.index.astype(int) // 20).mean() * 20**0.5
    assert np.mean(np.abs(as_if_independent) > 2) > 0.4


def test_random_sets_are_not_called_where_many_genes_change():
    adata, rng = (
        trial("split plot", n_genes=1000, main_effects=1),
        np.random.default_rng(0),
    )
    table = compare(adata, gene_sets={k: rng.choice(1000, 40) for k in range(500)})
    assert called(genes(adata)).mean() > 0.15
    assert 0.02 < np.mean(table["pvals"] < 0.05) < 0.08


def test_signed_weights_add_what_rises_to_what_falls(cells):
    signed = {f"G{j}": weight for j, weight in enumerate(PLANTED)}
    table = compare(cells, gene_sets={"signed": signed, "unsigned": list(signed)})
    assert list(table["names"][called(table)]) == ["signed"]
    net = pd.DataFrame({"source": "signed", "target": list(signed), "mor": PLANTED})
    assert compare(cells, gene_sets=net)["scores"][0] == pytest.approx(
        table["scores"][0]
    )


@pytest.mark.dependencies
def test_the_columns_and_the_notice(cells, plain, notices):
    assert list(plain) == [
        *[
            "group",
            "condition",
            "reference",
            "names",
            "n_genes",
            "logfoldchanges",
            "scores",
        ],
        *[
            "pvals",
            "pvals_adj",
            "leading_genes",
            "n_condition",
            "n_reference",
            "n_paired",
        ],
    ]
    more = SETS | {
        "up": [*SETS["up"], "G0", "gone"],
        "small": ["G1", "G2", "G3", "G4", "G4"],
    }
    assert_frame_equal(compare(cells, gene_sets=more), plain)
    assert (
        "Found 50 of the sets' 51 genes, and 5 or more for 3 of the 4"
        in notices.getvalue()
    )


@pytest.mark.dependencies
def test_a_table_gives_what_a_dict_does(cells, plain):
    net = pd.Series(SETS).explode().rename_axis("source").reset_index(name="target")
    net = pd.concat([net, net[:3]]).astype("category")
    assert_frame_equal(compare(cells, gene_sets=net), plain)
    assert_frame_equal(compare(cells, gene_sets=net.assign(weight=2)), plain)


def test_a_mask_keeps_genes_out_of_the_sets(cells):
    masked = compare(cells, gene_sets=SETS, mask_var=np.arange(300) > 3)
    fewer = {name: [g for g in own if int(g[1:]) > 3] for name, own in SETS.items()}
    assert_frame_equal(masked, compare(cells, gene_sets=fewer))


@pytest.mark.parametrize(
    "content",
    [
        GMT.encode(),
        GMT.encode("utf-8-sig"),
        GMT.encode("utf-16"),
        GMT.replace("\n", "\t\t\r\n\r\n\t\t\r\n").encode(),
        GMT.replace("\tna\t", "\t\t").rstrip().encode(),
        GMT.replace("na", '"für, so"').replace("G5", " G5").encode("cp1252"),
        gzip.compress(GMT.encode()),
    ],
    ids=[
        "plain",
        "mark",
        "utf-16",
        "padded",
        "no description",
        "spreadsheet",
        "gzipped",
    ],
)
def test_a_gmt_file_is_read_as_people_save_it(content, cells, plain, tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes(content)
    assert_frame_equal(compare(cells, gene_sets=path), plain)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"up\tdown\nna\tna\nG1\tG2\n", "a set in each column"),
        (GMT.replace("\t", ",").encode(), "line 1 must have .* tabs"),
        (gzip.compress(GMT.encode())[:-20], "cannot be read"),
        (b"", "holds no gene"),
    ],
    ids=["gmx", "commas", "truncated", "empty"],
)
def test_a_bad_gmt_file_is_refused(content, cause, cells, tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes(content)
    assert_refused(compare, cells, cause, gene_sets=str(path))


def test_what_holds_no_sets_is_refused(cells):
    assert_refused(
        compare, cells, "no file hallmarks", FileNotFoundError, gene_sets="hallmarks"
    )
    assert_refused(compare, cells, "dict of lists", TypeError, gene_sets=SETS["up"])
    assert_refused(
        compare, cells, "'source'.*'set'", gene_sets=pd.DataFrame({"set": ["a"]})
    )
    assert_refused(compare, cells, "'a' have weights", gene_sets={"a": {"G1": np.nan}})
    assert_refused(compare, cells, "larger sets", gene_sets={"a": ["G1", "G2"]})


@pytest.mark.dependencies
def test_the_likely_cause_is_named_if_few_genes_are_found(cells, plain):
    adata = cells.copy()
    adata.var_names = adata.var_names.str.lower()
    with noticed("without regard to case"):
        assert_allclose(compare(adata, gene_sets=SETS)["scores"], plain["scores"])
    adata.var_names = [f"ENSG{j:011}.7" for j in range(300)]
    assert_refused(
        compare, adata, "Ensembl IDs in the object.*`gene_symbols`", gene_sets=SETS
    )
    ids = {name: [f"ENSG{int(g[1:]):011}" for g in own] for name, own in SETS.items()}
    assert_allclose(compare(adata, gene_sets=ids)["scores"], plain["scores"])
    adata.var["hgnc"] = cells.var_names
    assert_refused(compare, adata, "Pass `gene_symbols='hgnc'`", gene_sets=SETS)
    assert_frame_equal(compare(adata, gene_sets=SETS, gene_symbols="hgnc"), plain)
    mostly_mouse = {"a": SETS["up"], "b": [f"x{j}" for j in range(100, 300)]}
    with pytest.warns(UserWarning, match="Found 10 of the sets' 210.*another species"):
        compare(cells, gene_sets=mostly_mouse)


def test_the_two_interferon_responses_lead_in_treated_monocytes(real):
    kang = real("kang_study")
    monocytes = kang[kang.obs["label"] == "CD14 Mono"]
    table = compare(monocytes, gene_sets=shared_file("data/more/hallmarks.gmt"))
    assert table["names"][:2].str.contains("INTERFERON").all()
    assert 10 <= called(table).sum() <= 20


@pytest.mark.parametrize(
    "line",
    [
        lambda name, genes: [name, *genes],
        lambda name, genes: [name, "", *(f"{gene},1.0" for gene in genes)],
    ],
    ids=["no descriptions", "weights of Enrichr"],
)
def test_a_gmt_file_as_others_write_it_loses_no_gene(line, cells, plain, tmp_path):
    rows = ("\t".join(line(name, genes)) for name, genes in SETS.items())
    (path := tmp_path / "sets.gmt").write_text("\n".join(rows))
    assert_frame_equal(compare(cells, gene_sets=path), plain)


def test_sets_of_one_name_are_told_apart_and_entrez_ids_match(cells, tmp_path):
    adata = cells.copy()
    adata.var["entrez"] = [*range(5000, 5299), np.nan]
    rows = (
        '"hot" tumour\tna\t' + "\t".join(map(str, range(k, k + 10)))
        for k in (5000, 5010)
    )
    (path := tmp_path / "sets.gmt").write_text("\n".join(rows))
    with pytest.warns(UserWarning, match="same name"):
        table = compare(adata, gene_sets=path, gene_symbols="entrez")
    assert set(table["names"]) == {'"hot" tumour', '"hot" tumour-1'}
