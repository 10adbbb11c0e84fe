"""The command line's flags, and which of them go together."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from .. import __version__
from .._utils.messages import Argument

#: Spelled out here, so that `--help` need not import numpy.
FLAVOR_NAMES = ("depth", "chipower", "classic", "rarefied")
_OF_TL_CA = ("flavor", "target_depth", "batch_key")
#: For each flag, those that it would overrule.
_OVERRULED = {
    "reference": (*_OF_TL_CA, "integrate", "n_comps", "recipe", "clusters", "umap"),
    "recipe": _OF_TL_CA,
    "clusters": _OF_TL_CA,
    "umap": _OF_TL_CA,
}
#: For each flag, the one that it needs.
_NEEDED = {
    "labels": "reference",
    "groupby": "markers",
    "resolution": "clusters",
    "n_markers": "markers",
    "theta": "integrate",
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
    parser = argparse.ArgumentParser(
        prog="scexshrink",
        description="Embed single cells from their raw counts. With --recipe the output is "
        "ready for scanpy; without it, it has layers['exshrink'] and obsm['X_ca'].",
    )
    add = parser.add_argument
    add(
        "input",
        nargs="?",
        type=Path,
        help="counts: .h5ad, .zarr, 10x .h5, .loom, a pipeline's folder, "
        "or a text table",
    )
    add("-o", "--output", type=Path, help="the result: .h5ad or .zarr")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the UMAP, or else the first two axes, and beside it any batches: .png, "
        ".pdf or .svg",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--layer", help="the layer with the counts (default: X)")
    where("--raw", action="store_true", help="read the counts and genes in .raw")
    add(
        "--cells-in",
        choices=["rows", "columns"],
        help="which side of a text table is the cells",
    )
    add(
        "--recipe",
        action="store_true",
        help="the recommended route: embed at one depth, put log values in X and the "
        "counts in a layer, and find the neighbours",
    )
    add(
        "--clusters",
        action="store_true",
        help="run --recipe, and Leiden (needs igraph)",
    )
    add(
        "--resolution",
        type=_resolution,
        metavar="R",
        help="of --clusters (default: 0.5); 'auto' tests the splits, and writes "
        "obs['cluster']",
    )
    add("--umap", action="store_true", help="run --recipe, and UMAP")
    add(
        "--markers",
        type=Path,
        metavar="FILE",
        help="write the markers of the clusters or of --groupby: .csv or .tsv; a "
        "saved result keeps its embedding",
    )
    add(
        "--groupby",
        metavar="COLUMN",
        help="the obs column with the groups for --markers",
    )
    add(
        "--n-markers",
        type=int,
        metavar="N",
        help="write only the first N markers of each group (default: all genes)",
    )
    add(
        "--flavor",
        choices=FLAVOR_NAMES,
        help="the kind of analysis (default: depth); choose rarefied where depth "
        "differs between samples",
    )
    add(
        "--target-depth",
        type=float,
        metavar="N",
        help="the common depth of --flavor rarefied (default: a low percentile)",
    )
    add("--batch-key", metavar="COLUMN", help="centre each batch of this obs column")
    add(
        "--integrate",
        action="append",
        metavar="COLUMN",
        help="also write obsm['X_ca_integrated'], with the batches of this obs column "
        "aligned; may be repeated",
    )
    add(
        "--theta",
        type=float,
        metavar="T",
        help="how hard --integrate pulls like clusters together (default: 2)",
    )
    add(
        "--reference",
        type=Path,
        metavar="FILE",
        help="place the cells in the axes and the UMAP of this saved result, in place of "
        "embedding them",
    )
    add(
        "--labels",
        action="append",
        metavar="COLUMN",
        help="carry this obs column over from --reference; may be repeated",
    )
    add("--n-comps", type=int, metavar="N", help="the number of axes (default: 50)")
    add("--force", action="store_true", help="overwrite existing output")
    add(
        "--demo",
        action="store_true",
        help="cluster and draw 700 blood cells; no download",
    )
    add("--version", action="version", version=f"scexshrink {__version__}")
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
    given = {
        name
        for name, value in vars(args).items()
        if value is not None and value is not False
    }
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
    if args.demo and args.cells_in:
        parser.error("--demo reads no text table; leave out --cells-in")
    if not args.demo and not (args.input and args.output):
        parser.error("give an input and -o OUTPUT, or try --demo")
    for name in ("n_comps", "n_markers"):
        if getattr(args, name) is not None and getattr(args, name) < 1:
            parser.error(f"{_flag(name)} must be at least 1")
    _refuse_idle_flags(parser, args)
    if args.theta is None:
        args.theta = 2.0
    if not 0 <= args.theta < float("inf"):
        parser.error("--theta must be zero or positive")
    if args.demo and not any(getattr(args, name) for name in (*_OF_TL_CA, "reference")):
        args.umap = True
    if args.demo and not args.plot:
        args.plot = _unused_demo_name()
    args.recipe |= args.clusters or args.umap
    return args


def as_flag(argument: Argument, args: argparse.Namespace) -> str:
    """Return an argument of the Python calls as this run's command line takes it."""
    integrating = argument.name == "batch_key" and not args.batch_key
    name = "integrate" if integrating else argument.name
    if name not in vars(args):
        return f"{argument.in_python()} in Python"
    if argument.value is None:
        return f"no {_flag(name)}"
    bare = argument.value is ... or argument.value is True
    values = argument.value if isinstance(argument.value, list) else [argument.value]
    return _flag(name) if bare else " ".join(f"{_flag(name)} {v}" for v in values)
