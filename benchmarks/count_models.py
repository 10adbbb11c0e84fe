"""The peers' tests of samples × parts, for a model matrix whose last column is tested."""

import shutil
import subprocess
from functools import cache
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import pandas as pd
from report import has_rival

#: Runs the R function `test` on each pair of tables in the folder.
_EACH_MODEL = """
for (stem in sub(".counts", "", Sys.glob("*.counts"), fixed = TRUE)) {
    read <- function(ending) as.matrix(read.table(paste0(stem, ending)))
    write.table(test(t(read(".counts")), read(".model")), paste0(stem, ".out"),
                row.names = FALSE, col.names = FALSE, na = "nan")
}
"""
_EDGER = """
suppressMessages(library(edgeR))
test <- function(counts, design) {
    y <- DGEList(counts); kept <- filterByExpr(y, design)
    y <- estimateDisp(calcNormFactors(y[kept, , keep.lib.sizes = FALSE]), design)
    p <- rep(1, length(kept))
    p[kept] <- p.adjust(glmQLFTest(glmQLFit(y, design))$table$PValue, "BH")
    p
}
"""
#: As its vignette does, for the genes with ten counts.
_DESEQ2 = """
suppressMessages(library(DESeq2))
test <- function(counts, design) {
    kept <- rowSums(counts) >= 10
    samples <- data.frame(row.names = seq_len(ncol(counts)))
    fitted <- DESeq(DESeqDataSetFromMatrix(unname(counts[kept, ]), samples, design),
                    quiet = TRUE)
    p <- rep(NA, length(kept))
    p[kept] <- results(fitted, name = tail(resultsNames(fitted), 1), alpha = 0.05)$padj
    p
}
"""


@cache
def has_r_rival(name):
    """Return whether R has a package, and say so if it does not."""
    command = ["Rscript", "-e", f"library({name})"]
    if (
        shutil.which("Rscript")
        and not subprocess.run(command, capture_output=True, check=False).returncode
    ):
        return True
    print(
        f"{name} is left out, since Rscript does not have it. Debian has it as "
        f"r-bioc-{name.lower()}."
    )
    return False


def in_r(script, models):
    """Return what the script's `test(counts, design)` gives for each of the models."""
    with TemporaryDirectory() as folder:
        for k, (counts, columns) in enumerate(models):
            np.savetxt(f"{folder}/{k}.counts", counts, "%d")
            np.savetxt(f"{folder}/{k}.model", np.asarray(columns, float))
        command = ["Rscript", "-e", script + _EACH_MODEL]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return [np.loadtxt(f"{folder}/{k}.out") for k in range(len(models))]


def edger(models):
    """Return the adjusted p-values of the quasi-likelihood test."""
    return in_r(_EDGER, models)


def deseq2(models):
    """Return the adjusted p-values of the Wald test."""
    return in_r(_DESEQ2, models)


def pydeseq2(models):
    """Return the adjusted p-values of the genes with ten counts, as its tutorial does."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    results = []
    for counts, columns in models:
        bulk = ad.AnnData(counts)
        design = pd.DataFrame(np.asarray(columns, float), bulk.obs_names).add_prefix(
            "x"
        )
        kept = bulk[:, counts.sum(axis=0) >= 10].copy()
        fitted = DeseqDataSet(adata=kept, design=design, quiet=True)
        fitted.deseq2()
        test = DeseqStats(fitted, np.eye(design.shape[1])[-1], quiet=True)
        test.summary()
        results.append(test.results_df["padj"].reindex(bulk.var_names).to_numpy())
    return results


PEERS = {"PyDESeq2": pydeseq2, "DESeq2": deseq2, "edgeR": edger}


def is_installed(peer):
    return has_rival("pydeseq2") if peer == "PyDESeq2" else has_r_rival(peer)


def adjusted_p_values(models, peers):
    """Return each peer's results; one that is not installed is left out, with a notice."""
    return {peer: PEERS[peer](models) for peer in filter(is_installed, peers)}
