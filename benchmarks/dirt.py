"""Real cells with simulated dirt: soup, torn cells, empty droplets and doublets."""

import gzip

import anndata as ad
import numpy as np
import pandas as pd
from scipy import io, sparse

_SUBUNITS = "ND1 ND2 CO1 CO2 ATP8 ATP6 CO3 ND3 ND4L ND4 ND5 ND6 CYB"
MITO_GENES = [f"MT-{name}" for name in _SUBUNITS.split()]


def depth_of(counts):
    return np.ravel(counts.sum(axis=1, dtype=np.float64))


def is_mito(adata):
    symbols = adata.var.get("symbol", adata.var_names.to_series())
    return symbols.astype(str).str.upper().str.startswith("MT-").to_numpy()


def drawn(depths, profile, rng):
    """Return droplets × genes, with about so many molecules each from one profile."""
    rows = np.repeat(np.arange(len(depths)), rng.poisson(depths))
    genes = rng.choice(len(profile), len(rows), p=profile / profile.sum())
    entries = np.ones(len(rows), np.int32), (rows, genes)
    return sparse.csr_matrix(entries, (len(depths), len(profile)))


def thinned(counts, shares, rng, powers=1):
    """Keep a share of each row's counts, raised to a power for each gene."""
    counts = counts.copy()
    powers = np.broadcast_to(powers, counts.shape[1])[counts.indices]
    kept = np.repeat(shares, np.diff(counts.indptr)) ** powers
    counts.data = rng.binomial(counts.data, kept).astype(np.int32)
    counts.eliminate_zeros()
    return counts


def with_mito(adata, rng):
    """Return the cells with mitochondrial genes: their own, or else 4% of the counts."""
    if is_mito(adata).any():
        return adata
    shares = rng.lognormal(np.log(0.04), 0.35, adata.n_obs)
    counts = drawn(shares * depth_of(adata.X), rng.lognormal(0, 0.7, 13), rng)
    var = pd.DataFrame(index=[*adata.var_names, *MITO_GENES])
    return ad.AnnData(sparse.hstack([adata.X, counts], format="csr"), adata.obs, var)


def soup_of(cells, rng):
    """Return the profile of a sample's soup, to which each type and gene adds unevenly."""
    types, names = pd.factorize(cells.obs["label"], use_na_sentinel=False)
    profile = rng.lognormal(0, 0.7, len(names))[types] @ cells.X
    profile *= rng.lognormal(0, 0.3, cells.n_vars)
    return profile / profile.sum()


def torn(cells, are_torn, rng):
    """Return the counts after some cells have lost most of their cytoplasm.

    They keep 5% to 25% of most genes, more of a nuclear tenth, and their mitochondria.
    """
    is_nuclear = np.random.default_rng(0).random(cells.n_vars) < 0.1
    powers = np.where(is_mito(cells), 0, np.where(is_nuclear, 0.3, 1))
    shares = np.where(are_torn, rng.uniform(0.05, 0.25, cells.n_obs), 1)
    return thinned(cells.X, shares, rng, powers)


def with_droplets(cells, depths, soup, truth, rng):
    """Return the cells, and after them droplets that hold only soup."""
    names = [f"{truth}-{k}" for k in range(len(depths))]
    obs = pd.DataFrame({"truth": truth}, names)
    droplets = ad.AnnData(drawn(depths, soup, rng), obs, cells.var)
    return ad.concat([cells, droplets], join="outer", merge="first")


#: What sets each trial of one capture apart.
CAPTURES = ("plain", "40% torn", "tiny droplets", "rich in mitochondria", "small")


def dirty_capture(source, kind, rng):
    """Return 1,500 cells and a fifth as many droplets, with `obs["truth"]`."""
    cells = with_mito(source[rng.permutation(source.n_obs)[:1500]].copy(), rng)
    n_cells = cells.n_obs
    labels = cells.obs["label"]
    is_special = (labels == labels.value_counts().index[1]).to_numpy()
    if kind == "rich in mitochondria":
        more = cells.X.multiply(is_mito(cells)).multiply(5 * is_special[:, None])
        cells.X = sparse.csr_matrix(cells.X + more, dtype=np.int32)
    elif kind == "small":
        cells.X = thinned(cells.X, np.where(is_special, 0.15, 1), rng)
    else:
        is_special = np.zeros(n_cells, bool)
    usual = np.median(depth_of(cells.X))
    soup = soup_of(cells, rng)
    are_torn = rng.random(n_cells) < (0.4 if kind == "40% torn" else 0.1)
    cells.X = torn(cells, are_torn, rng)
    cells.obs["truth"] = np.select(
        [are_torn, is_special], ["damaged", "special"], "sound"
    )
    depths = usual * rng.uniform(0.04, 0.2, n_cells // 5)
    cells = with_droplets(cells, depths, soup, "empty", rng)
    if kind == "tiny droplets":
        depths = rng.lognormal(np.log(usual / 100), 0.6, 10 * n_cells)
        cells = with_droplets(cells, depths, soup, "tiny", rng)
    return cells


#: The position of the dirty study's sample in which half of the cells are torn.
FAILED = 3


def write_matrix(barcodes, folder):
    """Write a folder of gzipped Matrix Market, as Cell Ranger does."""
    folder.mkdir(parents=True)
    with gzip.open(folder / "matrix.mtx.gz", "wb", compresslevel=4) as file:
        io.mmwrite(file, sparse.csc_matrix(barcodes.X.T, dtype=np.int32))
    genes = (f"{name}\t{name}\tGene Expression" for name in barcodes.var_names)
    for name, lines in {"barcodes": barcodes.obs_names, "features": genes}.items():
        (folder / f"{name}.tsv.gz").write_bytes(
            gzip.compress("\n".join(lines).encode())
        )


def write_study(samples, folder):
    """Write each sample's called cells and any raw matrix, and return the sheet's path."""
    rows = []
    for name, barcodes in samples.items():
        is_called = (
            barcodes.obs.get("truth", pd.Series("", barcodes.obs_names)) != "tiny"
        )
        write_matrix(
            barcodes[is_called], folder / name / "outs/filtered_feature_bc_matrix"
        )
        if not is_called.all():
            write_matrix(barcodes, folder / name / "outs/raw_feature_bc_matrix")
        rows.append({"sample": name, **barcodes.obs[["condition", "donor"]].iloc[0]})
    pd.DataFrame(rows).to_csv(folder / "samples.csv", index=False)
    return folder / "samples.csv"


def dirty_study(kang, rng):
    """Yield the name and all barcodes of each of Kang's samples, made dirty.

    A pipeline would call all of them as cells but those whose `obs["truth"]` is "tiny".
    """
    kang = with_mito(kang, rng)
    usual = np.median(depth_of(kang.X))
    samples = kang.obs.groupby("batch", observed=True).indices
    for k, (name, members) in enumerate(samples.items()):
        shuffled = rng.permutation(members)
        n_cells = min(600, int(len(members) / 1.04))
        cells = kang[shuffled[:n_cells]].copy()
        soup = soup_of(cells, rng)
        partners = kang.X[shuffled[n_cells:][: int(0.04 * n_cells)]]
        is_doublet = np.arange(n_cells) < partners.shape[0]
        partners.resize(cells.shape)
        cells.X += partners
        are_torn = ~is_doublet & (rng.random(n_cells) < (0.5 if k == FAILED else 0.07))
        share = 0.15 if cells.obs["condition"].iloc[0] == "STIM" else 0.04
        ambient = drawn(np.full(n_cells, share * usual), soup, rng)
        cells.X = torn(cells, are_torn, rng) + ambient
        cells.obs["truth"] = np.select(
            [is_doublet, are_torn], ["doublet", "damaged"], "sound"
        )
        depths = usual * rng.uniform(0.15, 0.4, n_cells // 10)
        cells = with_droplets(cells, depths, soup, "empty", rng)
        depths = rng.lognormal(np.log(35), 0.3, 3000)
        yield name, with_droplets(cells, depths, soup, "tiny", rng)
