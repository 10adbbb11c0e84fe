"""The tutorials' cells: a public table where there is one, and else a stand-in.

If ``SCEXSHRINK_SHARED`` names a folder, its ``data/*.h5ad`` are used, and nothing is
downloaded. Each function prints which cells it returns.
"""

import atexit
import gzip
import os
import shutil
import warnings
from pathlib import Path
from tempfile import mkdtemp
from urllib.error import URLError

import anndata as ad
import numpy as np
import scanpy as sc
from scipy import io, sparse

import scexshrink as sx

FOLDER = os.environ.get("SCEXSHRINK_SHARED")
KANG = "https://exampledata.scverse.org/pertpy/kang_2018.h5ad"
#: When scanpy 1.11 cannot connect, it tries again with certifi, and so raises ImportError
#: where that is not installed.
_OFFLINE = URLError, ImportError, ConnectionError, TimeoutError


def print_warnings():
    """Show a warning as a line of output, without the file that it came from."""
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}")


def _at_hand(name):
    path = Path(FOLDER, "data", f"{name}.h5ad")
    return ad.read_h5ad(path) if path.exists() else None


def _download(read, file):
    """Return what ``read`` downloads to ``file`` and reads, or None if offline."""
    try:
        return read()
    except _OFFLINE:
        return None
    except OSError as error:
        msg = f"{file} cannot be read ({error}). Delete it, and it is downloaded again."
        raise OSError(msg) from None


def _pbmc3k():
    folder = Path(sc.settings.datasetdir)
    counts = _download(sc.datasets.pbmc3k, folder / "pbmc3k_raw.h5ad")
    labelled = _download(sc.datasets.pbmc3k_processed, folder / "pbmc3k_processed.h5ad")
    if counts is None or labelled is None:
        return None
    adata = counts[labelled.obs_names].copy()
    adata.obs["label"] = labelled.obs["louvain"]
    return adata


def _packaged():
    print("Stand-in: 700 packaged blood cells with 765 genes (Zheng et al. 2017).")
    adata = sx.datasets.pbmc68k()
    adata.obs = adata.obs.rename(columns={"bulk_labels": "label"})
    return adata


def blood():
    """Return CSR counts of blood cells, with their published types in ``obs["label"]``."""
    adata = _at_hand("pbmc3k") if FOLDER else _pbmc3k()
    if adata is None:
        return _packaged()
    print(f"pbmc3k (10x Genomics 2016): {adata.n_obs:,} cells with published labels.")
    return adata


def blood_and_atlas():
    """Return two thirds of the blood cells, and the other third as a labelled atlas."""
    adata = blood()
    in_atlas = np.arange(adata.n_obs) % 3 == 0
    return adata[~in_atlas].copy(), adata[in_atlas].copy()


def _kang():
    files = getattr(sc, "io", sc)  # scanpy 1.13 moved its readers
    path = Path("data", "kang_2018.h5ad")
    if (adata := _download(lambda: files.read(path, backup_url=KANG), path)) is None:
        return None
    names = {"label": "condition", "replicate": "donor", "cell_type": "label"}
    obs = adata.obs[list(names)].rename(columns=names)
    return ad.AnnData(sparse.csr_matrix(adata.X), obs=obs, var=adata.var[[]])


def study():
    """Return counts with a ``sample``, ``condition``, ``donor`` and published ``label``."""
    adata = _at_hand("kang_study") if FOLDER else _kang()
    if adata is None:
        adata = _packaged()
        print("Their donors and conditions are dealt at random, so nothing differs.")
        samples = np.random.default_rng(0).integers(8, size=adata.n_obs)
        adata.obs["donor"] = (samples // 2).astype(str)
        adata.obs["condition"] = np.where(samples % 2, "STIM", "CTRL")
    else:
        print(
            f"{adata.n_obs:,} blood cells of eight donors, with and without interferon β "
            "(Kang et al. 2018, GSE96583)."
        )
    obs = adata.obs[["condition", "donor", "label"]].astype(str)
    obs["condition"] = obs["condition"].str.upper()
    obs["sample"] = obs["condition"] + "_" + obs["donor"]
    adata.obs = obs.astype("category")
    return adata


def _droplets(depths, profile, rng):
    """Return droplets × genes, with about so many molecules each from one profile."""
    rows = np.repeat(np.arange(len(depths)), rng.poisson(depths))
    genes = rng.choice(len(profile), len(rows), p=profile / profile.sum())
    shape = len(depths), len(profile)
    return sparse.csr_matrix((np.ones(len(rows), int), (rows, genes)), shape)


def _dirty(counts, torn_share, soup_share, rng):
    """Return a sample's called barcodes and its tiny ones, with 13 mitochondrial genes."""
    depth = np.ravel(counts.sum(axis=1))
    mito = _droplets(0.04 * depth * rng.lognormal(0, 0.3, len(depth)), np.ones(13), rng)
    soup = np.ravel(sparse.hstack([counts, mito]).sum(axis=0))
    counts = sparse.csr_matrix(counts).astype(int)
    kept = np.where(rng.random(len(depth)) < torn_share, 0.15, 1)
    counts.data = rng.binomial(counts.data, np.repeat(kept, np.diff(counts.indptr)))
    usual = np.median(depth)
    ambient = _droplets(np.full(len(depth), soup_share * usual), soup, rng)
    empty = _droplets(usual * rng.uniform(0.1, 0.3, len(depth) // 10), soup, rng)
    called = sparse.vstack([sparse.hstack([counts, mito]) + ambient, empty])
    return called, _droplets(np.full(2000, 30), soup, rng)


def as_dirty_folders(adata):
    """Write each sample with simulated dirt, and a sheet; return the temporary folder."""
    root = Path(mkdtemp())
    atexit.register(shutil.rmtree, root)
    sheet = adata.obs[["sample", "donor", "condition"]].drop_duplicates("sample")
    sheet = sheet.sort_values("sample")
    sheet.to_csv(root / "samples.csv", index=False)
    adata = adata[:, ~adata.var_names.str.startswith("MT-")]
    names = [*adata.var_names, *(f"MT-{k}" for k in range(13))]
    features = [f"{name}\t{name}\tGene Expression" for name in names]
    rng = np.random.default_rng(0)
    for k, (sample, _, condition) in enumerate(sheet.to_numpy()):
        counts = sparse.csr_matrix(adata[adata.obs["sample"] == sample].X)
        soup_share = 0.15 if condition == "STIM" else 0.04
        called, tiny = _dirty(counts, 0.5 if k == 2 else 0.05, soup_share, rng)
        for kind, own in {
            "filtered": called,
            "raw": sparse.vstack([called, tiny]),
        }.items():
            folder = root / sample / "outs" / f"{kind}_feature_bc_matrix"
            folder.mkdir(parents=True)
            barcodes = [f"{sample}-{i}" for i in range(own.shape[0])]
            for name, lines in {"barcodes": barcodes, "features": features}.items():
                (folder / f"{name}.tsv").write_text("\n".join(lines))
            with gzip.open(folder / "matrix.mtx.gz", "wb", 1) as file:
                io.mmwrite(file, own.T)
    return root


def gene_sets(genes):
    """Return the path of MSigDB's hallmarks if they are at hand, or else a few sets."""
    path = Path(FOLDER or "", "data", "more", "hallmarks.gmt")
    if FOLDER and path.exists():
        print("MSigDB's 50 hallmarks (Liberzon et al. 2015).")
        return path
    print("Stand-in: four sets of genes, by their names.")
    starts = {
        "interferon's targets": "IFI|ISG|OAS|MX[12]",
        "antigen presentation": "HLA-",
        "proteasome": "PSM",
        "S100 proteins": "S100",
    }
    return {name: list(genes[genes.str.match(start)]) for name, start in starts.items()}


def microbes():
    """Return 16S reads as samples × taxa, with each sample's environment in ``label``."""
    if FOLDER and (adata := _at_hand("globalpatterns")) is not None:
        print(
            "GlobalPatterns (Caporaso et al. 2011), as the R package phyloseq has it."
        )
        return adata
    print("Stand-in: simulated reads of 600 taxa in three environments.")
    rng, places = np.random.default_rng(0), np.repeat(range(3), 4)
    rates = rng.lognormal(0, 2, 600) * rng.lognormal(0, 1, (3, 600))[places]
    adata = ad.AnnData(rng.poisson(rates * rng.gamma(5, 1, rates.shape)))
    adata.obs["label"] = np.array(["Feces", "Skin", "Tongue"])[places]
    return adata
