"""The command line's flags, and which of them go together."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from .. import __version__
from .._utils.defaults import THETA
from .._utils.messages import Argument

#: Spelled out here, so that `--help` need not import numpy.
FLAVOR_NAMES = ("depth", "chipower", "classic", "rarefied")
OF_TL_CA = ("flavor", "target_depth", "batch_key")
#: For each flag, those that it would overrule.
_OVERRULED = {
    "reference": (*OF_TL_CA, "integrate", "n_comps", "recipe", "clusters", "umap"),
    **dict.fromkeys(["recipe", "clusters", "umap"], OF_TL_CA),
    "no_integrate": ("integrate",),
}
#: For each flag, the one that it needs.
_NEEDED = {
    "labels": "reference",
    "groupby": "markers",
    "resolution": "clusters",
    "n_markers": "markers",
    "theta": "integrate",
    "sorted_batches": "integrate",
}
_DESCRIPTION = (
    "Embed single cells from their raw counts. With --recipe the output is ready for "
    "scanpy; without it, it has layers['exshrink'] and obsm['X_ca']."
)
_HELP = {
    "input": "counts: .h5ad, .zarr, 10x .h5, .loom, a pipeline's folder, or a text table",
    "--output": "the result: .h5ad or .zarr",
    "--samples": "a sample sheet, whose columns go to obs; with a column 'path', exactly "
    "those matrices of the input folder are read",
    "--layer": "the layer with the counts (default: X)",
    "--raw": "read the counts and genes in .raw",
    "--recipe": "the recommended route: embed at one depth, put log values in X and the "
    "counts in a layer, and find the neighbours",
    "--clusters": "run --recipe, and Leiden (needs igraph)",
    "--umap": "run --recipe, and UMAP",
    "--force": "overwrite existing output",
    "--demo": "cluster and draw 700 blood cells; no download",
    "--plot": "draw the UMAP, or else the first two axes, and beside it any batches: "
    ".png, .pdf or .svg",
    "--markers": "write the markers of the clusters or of --groupby: .csv or .tsv; a "
    "saved result keeps its embedding",
    "--reference": "place the cells in the axes and the UMAP of this saved result, in "
    "place of embedding them",
    "--integrate": "also write obsm['X_ca_integrated'], with the batches of this obs "
    "column aligned; may be repeated",
    "--no-integrate": "keep the recipe from integrating obs['sample']",
    "--labels": "carry this obs column over from --reference; may be repeated",
    "--groupby": "the obs column with the groups for --markers",
    "--batch-key": "centre each batch of this obs column",
    "--n-markers": "write only the first N markers of each group (default: all genes)",
    "--n-comps": "the number of axes (default: 50)",
    "--cells-in": "which side of a text table is the cells",
    "--resolution": "of --clusters (default: 0.5); 'auto' tests the splits, and writes "
    "obs['cluster']",
    "--flavor": "the kind of analysis (default: depth); choose rarefied where depth "
    "differs between samples",
    "--target-depth": "the common depth of --flavor rarefied (default: a low percentile)",
    "--sorted-batches": "the batches of --integrate that hold one sorted type; with no "
    "name, there are none (default: a guess)",
    "--theta": f"how hard --integrate mixes like clusters (default: {THETA})",
}


def _resolution(text: str) -> float | str:
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    if text == "auto":
        return text
    msg = f"must be positive or 'auto', not {text!r}"
    raise argparse.ArgumentTypeError(msg)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scexshrink", description=_DESCRIPTION)
    where = parser.add_mutually_exclusive_group()

    def add(*flags: str, **options: Any) -> None:
        owner = where if flags[0] in {"--layer", "--raw"} else parser
        owner.add_argument(*flags, help=_HELP[flags[-1]], **options)

    add("input", nargs="?", type=Path)
    add("-o", "--output", type=Path)
    add("--layer")
    for flag in (
        "--raw",
        "--recipe",
        "--clusters",
        "--umap",
        "--force",
        "--demo",
        "--no-integrate",
    ):
        add(flag, action="store_true")
    for flag in ("--samples", "--plot", "--markers", "--reference"):
        add(flag, type=Path, metavar="FILE")
    for flag in ("--integrate", "--labels"):
        add(flag, action="append", metavar="COLUMN")
    for flag in ("--groupby", "--batch-key"):
        add(flag, metavar="COLUMN")
    for flag in ("--n-markers", "--n-comps"):
        add(flag, type=int, metavar="N")
    add("--cells-in", choices=["rows", "columns"])
    add("--resolution", type=_resolution, metavar="R")
    add("--flavor", choices=FLAVOR_NAMES)
    add("--target-depth", type=float, metavar="N")
    add("--theta", type=float, metavar="T")
    add("--sorted-batches", nargs="*", metavar="NAME")
    version = f"scexshrink {__version__}"
    parser.add_argument("--version", action="version", version=version)
    return parser


def _unused_demo_name() -> Path:
    names = (Path(f"scexshrink-demo{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    return next(name for name in names if not name.exists())


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _refuse_idle_flags(
    parser: argparse.ArgumentParser, args: argparse.Namespace
) -> None:
    """Exit if a flag would have no effect beside the others."""
    values = vars(args)
    given = {k for k, value in values.items() if not (value is None or value is False)}
    # Each flag that holds, with the one that the user typed for it.
    typed = {name: name for name in given}
    if args.markers and not args.groupby:
        typed.setdefault("clusters", "markers")
    for name, needed in _NEEDED.items():
        if name in given and needed not in typed:
            parser.error(f"{_flag(name)} has no effect without {_flag(needed)}")
    for owner, idle in _OVERRULED.items():
        for name in idle:
            if owner in typed and name in typed:
                cure = "leave one out"
                if name == "batch_key" and owner != "reference":
                    cure = (
                        f"to integrate its batches, pass --integrate {args.batch_key}"
                    )
                elif "markers" in {typed[name], typed[owner]}:
                    cure = "name the groups with --groupby"
                parser.error(
                    f"{_flag(typed[name])} has no effect beside "
                    f"{_flag(typed[owner])}; {cure}"
                )


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the flags, or exit with the reason why they cannot be followed."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.demo and args.input:
        parser.error("--demo brings its own data; leave out the input or --demo")
    if args.demo and (args.samples or args.raw):
        parser.error("--demo brings its own data; leave out --samples and --raw")
    if args.demo and args.cells_in:
        parser.error("--demo reads no text table; leave out --cells-in")
    if not args.demo and not (args.input and args.output):
        parser.error("give an input and -o OUTPUT, or try --demo")
    for name in ("n_comps", "n_markers"):
        if getattr(args, name) is not None and getattr(args, name) < 1:
            parser.error(f"{_flag(name)} must be at least 1")
    _refuse_idle_flags(parser, args)
    if args.theta is None:
        args.theta = float(THETA)
    if not 0 <= args.theta < float("inf"):
        parser.error("--theta must be zero or positive")
    if args.demo and not any(getattr(args, name) for name in (*OF_TL_CA, "reference")):
        args.umap = True
    if args.demo and not args.plot:
        args.plot = _unused_demo_name()
    args.recipe |= args.clusters or args.umap
    return args


def as_flag(argument: Argument, args: argparse.Namespace) -> str:
    """Return an argument of the Python calls as this run's command line takes it."""
    integrating = argument.name == "batch_key" and not args.batch_key
    name = "integrate" if integrating else argument.name
    if integrating and argument.value == ():
        return "--no-integrate"
    if name not in vars(args):
        return f"{argument.in_python()} in Python"
    if argument.value is None:
        return f"no {_flag(name)}"
    bare = argument.value is True or argument.value in (..., ())
    values = argument.value if isinstance(argument.value, list) else [argument.value]
    return _flag(name) if bare else " ".join(f"{_flag(name)} {v}" for v in values)
