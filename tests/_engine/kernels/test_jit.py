import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import anndata as ad
import calls
import numpy as np
from tables import assert_close, simulate

import scexshrink as sx
from scexshrink._engine.kernels.jit import kernel


def test_the_kernels_run_as_plain_python(tmp_path):
    adata = simulate(20, 30, depth=2500)
    adata.X = np.minimum(adata.X, 255).astype("u1")
    adata.write_h5ad(tmp_path / "a.h5ad")
    script = (
        "import anndata, scexshrink as sx; a = anndata.read_h5ad('a.h5ad');"
        "sx.pp.exshrink(a); sx.tl.ca(a, 3);"
        "sx.tl.ca(a, 3, flavor='rarefied', key_added='r');"
        "a.write_h5ad('b.h5ad')"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    plain = ad.read_h5ad(tmp_path / "b.h5ad")
    assert_close(plain.layers["exshrink"], calls.exshrink(adata)[0])
    assert_close(plain.obsm["X_ca"], calls.ca(adata, 3)[0])
    assert_close(plain.obsm["r"], calls.ca(adata, 3, flavor="rarefied")[0])


def test_compiles_once_and_says_so_even_in_an_unwritable_folder(tmp_path):
    package = tmp_path / "site" / "scexshrink"
    shutil.copytree(
        Path(sx.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (
        package / "_engine" / "kernels" / "__pycache__"
    ).touch()  # a file: it stops even root
    (tmp_path / "file").touch()
    script = (
        "import sys, numpy, scipy.sparse;"
        "from scexshrink._engine.blocks.block import as_block;"
        "as_block(scipy.sparse.csr_array(numpy.array([[1, 2, 9]], sys.argv[1])))"
    )

    def compiles(home, dtype):
        env = {
            key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"
        }
        env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        command = [sys.executable, "-c", script, dtype]
        done = subprocess.run(
            command,
            cwd=package.parent,
            env=env,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stderr.count("compiles")

    assert compiles(tmp_path / "home", "int32") == 1
    assert compiles(tmp_path / "home", "float64") == 0
    assert compiles(tmp_path / "file", "int32") == 1  # nowhere to cache at all
    with (package / "_engine" / "kernels" / "histogram.py").open("a") as helpers:
        helpers.write("# an upgrade, in a file that has no kernel of its own\n")
    assert compiles(tmp_path / "home", "int32") == 1


def test_a_kernel_that_cannot_be_cached_still_runs(monkeypatch):
    def doubled(x):
        return 2 * x

    monkeypatch.setattr("numba.core.caching.Cache.load_overload", lambda *_: None)
    monkeypatch.setattr(
        "numba.core.caching.Cache.save_overload", Mock(side_effect=OSError)
    )
    assert kernel(doubled)(3) == 6
