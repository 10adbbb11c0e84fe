"""Download the benchmarks' tables, check them, convert them, and keep them in a cache.

    python benchmarks/data.py [NAME ...] [--compare FOLDER]

Every benchmark does this by itself for the tables that it needs. The last line of output is
a value for SCEXSHRINK_SHARED, with which the tests and the tutorials use the tables too.
sources.py says where the cache is, and how to work from a local copy of the files.
"""

import argparse
import sys
from pathlib import Path

import anndata as ad
import conversions
import pandas as pd
from sources import SourceError, cache

FOLDER_HELP = "your own tables; by default the public ones, which data.py downloads"
#: The ten labelled tables of single cells.
LABELLED = (
    "baron_human1", "baron_mouse", "cellbench_rnamix", "kang_study", "li_celllines",
    "packer_embryo", "pancreas_2tech", "pbmc3k", "pbmc_3chem", "pbmc_facs",
)  # fmt: skip
#: Each table's file. Those in ``more`` take no part in the benchmarks of all tables.
FILES = {
    **{
        name: f"{name}.h5ad"
        for name in (*LABELLED, "globalpatterns", "smoke", "author")
    },
    "liu_covid": "more/liu_covid.h5ad",
    "dbl_pbmc_a": "more/dbl_pbmc_a.h5ad",
    "raw_species_mix": "more/raw_species_mix.h5ad",
    "wang_cite": "more/wang_cite.h5ad",
    "fission_time": "more/fission_time.h5ad",
    "alasoo_macrophage": "more/alasoo_macrophage.h5ad",
    "shares_huang_age": "more/shares_huang_age.csv",
    "shares_ren_covid": "more/shares_ren_covid.csv",
    "hallmarks": "more/hallmarks.gmt",
}


def _convert(name, file):
    table = getattr(conversions, name)()
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(".part")  # so that an interrupted run leaves no table
    if isinstance(table, ad.AnnData):
        with ad.settings.override(allow_write_nullable_strings=True):
            table.write_h5ad(draft, compression="gzip")
    elif isinstance(table, pd.DataFrame):
        table.to_csv(draft, index=False)
    else:
        draft.write_bytes(table)
    draft.replace(file)


def folder(names):
    """Return the folder of tables, with all of these that can be had; name the others."""
    tables = cache() / "data"
    for name in names:
        if not (tables / FILES[name]).exists():
            try:
                _convert(name, tables / FILES[name])
            except SourceError as error:
                print(f"{name} is left out: {error}", file=sys.stderr)
            except ModuleNotFoundError as error:
                cure = "The extra `bench` has it."
                print(
                    f"{name} is left out: it needs {error.name}. {cure}",
                    file=sys.stderr,
                )
    return tables


def required(names):
    """Return the folder of tables, or end the program if one of these cannot be had."""
    tables = folder(names)
    missing = [name for name in names if not (tables / FILES[name]).exists()]
    if missing:
        sys.exit(f"This cannot run without {', '.join(missing)}.")
    return tables


def path(name):
    """Return one table's file, or end the program if it cannot be had."""
    return required([name]) / FILES[name]


def paths(names):
    """Return the files of those tables that can be had."""
    tables = folder(names)
    return [tables / FILES[name] for name in names if (tables / FILES[name]).exists()]


def differences(ours, theirs):
    """Return the parts of one of our files that another copy does not have alike."""
    if ours.suffix == ".csv":
        return [] if pd.read_csv(ours).equals(pd.read_csv(theirs)) else ["values"]
    if ours.suffix != ".h5ad":
        return [] if ours.read_bytes() == theirs.read_bytes() else ["bytes"]
    first = ad.read_h5ad(ours)
    second = ad.read_h5ad(theirs)
    if first.shape != second.shape:
        return ["shape"]
    found = ["counts"] if (first.X != second.X).nnz else []
    for slot in ("obs", "var"):
        own, other = (getattr(adata, slot).reset_index() for adata in (first, second))
        found += [
            f"{slot}: {name}"
            for name in own
            if name not in other or list(own[name]) != list(other[name])
        ]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="by default all tables"
    )
    parser.add_argument(
        "--compare", type=Path, help="a folder with other copies of them"
    )
    args = parser.parse_args()
    unknown = sorted(set(args.names) - set(FILES))
    if unknown:
        parser.error(f"there is no table {unknown[0]}; there are {', '.join(FILES)}")
    names = args.names or list(FILES)
    tables = folder(names)
    is_good = True
    for name in names:
        file = tables / FILES[name]
        is_good &= file.exists()
        if args.compare and file.exists():
            found = differences(file, args.compare / FILES[name])
            print(
                f"{name}: {'differs in ' + ', '.join(found) if found else 'the same'}"
            )
            is_good &= not found
    print(cache())
    return 0 if is_good else 1


if __name__ == "__main__":
    sys.exit(main())
