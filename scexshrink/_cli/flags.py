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
#: With `--report`, which has its own steps, figures and tables, these take their place.
_OVERRULED_IN_A_REPORT = {
    "report": (*OF_TL_CA, "resolution", "plot", "markers"),
    "no_integrate": ("integrate",),
    "cell_types": ("reference", "groupby"),
    "reference": ("groupby",),
    "trend": ("control", "interaction"),
}
_OF_A_COMPARISON = (
    "replicate",
    "control",
    "covariate",
    "trend",
    "interaction",
    "gene_sets",
)
#: For each flag, the one that it needs.
_NEEDED = {
    "labels": "reference",
    "groupby": "markers",
    "resolution": "clusters",
    "n_markers": "markers",
    "theta": "integrate",
    "sorted_batches": "integrate",
    "condition": "report",
    "cell_types": "report",
    **dict.fromkeys(_OF_A_COMPARISON, "condition"),
}
_NEEDED_IN_A_REPORT = {
    "labels": "reference",
    "reference": "labels",
    "n_markers": "markers",
    "theta": "integrate",
    "sorted_batches": "integrate",
    **dict.fromkeys(_OF_A_COMPARISON, "condition"),
}
_DESCRIPTION = """\
Give each cell its own power, and embed the cells by correspondence analysis; or go from a
lab's folders to a report. Try: scexshrink --demo"""
#: The arguments of a comparison whose flags have other names.
_FLAG_OF_ARGUMENT = {"condition_key": "condition", "replicate_key": "replicate"}
#: The kinds of flag.
_SWITCH: dict[str, Any] = {"action": "store_true"}
_FILE: dict[str, Any] = {"type": Path, "metavar": "FILE"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
_COLUMNS: dict[str, Any] = {"action": "append", **_COLUMN}


def _resolution(text: str) -> float | str:
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    if text == "auto":
        return text
    msg = f"must be positive or 'auto', not {text!r}"
    raise argparse.ArgumentTypeError(msg)


def _add_input(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "input", nargs="?", type=Path, help="a folder, .h5ad, .zarr, .h5, .loom or text"
    )
    add("-o", "--output", type=Path, metavar="FILE", help="the result: .h5ad or .zarr")
    add("--samples", **_FILE, help="a sample sheet, whose columns go to obs")
    add(
        "--cells-in",
        choices=["rows", "columns"],
        help="the cells' side of a text table",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--layer", help="the layer with the counts (default: X)")
    where.add_argument("--raw", **_SWITCH, help="read the counts and genes in .raw")
    add(
        "--demo",
        **_SWITCH,
        help="take 700 packaged blood cells, and write their report",
    )
    add("--force", **_SWITCH, help="overwrite existing output")


def _add_report(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--report", type=Path, metavar="FOLDER", help="run all steps, and write a page")
    add("--condition", **_COLUMN, help="the conditions to compare")
    add("--replicate", **_COLUMN, help="the donors or animals (default: sample)")
    add(
        "--control",
        metavar="NAME",
        help="the condition that the others are held against",
    )
    add("--covariate", **_COLUMNS, help="adjust for this; may be repeated")
    add("--trend", **_SWITCH, help="take the conditions as numbers, such as doses")
    add("--interaction", **_COLUMN, help="test whether the effect differs by this")
    add("--cell-types", **_FILE, help="name the types from the markers in this .gmt")
    add("--gene-sets", **_FILE, help="test the pathways in this .gmt")


def _add_steps(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--recipe",
        **_SWITCH,
        help="embed, integrate the samples and find the neighbours",
    )
    add("--clusters", **_SWITCH, help="run --recipe, and write obs['cluster']")
    leiden = "run Leiden at this resolution instead, into obs['leiden']"
    add("--resolution", type=_resolution, metavar="R", help=leiden)
    add("--umap", **_SWITCH, help="run --recipe, and UMAP")
    add("--plot", **_FILE, help="draw the UMAP or the first axes: .png, .pdf or .svg")
    add("--markers", **_FILE, help="write the groups' markers: .csv or .tsv")
    add("--groupby", **_COLUMN, help="the groups for --markers or --report")
    add("--n-markers", **_COUNT, help="write only the first N of each group")


def _add_batches(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--integrate", **_COLUMNS, help="align these batches; may be repeated")
    add("--no-integrate", **_SWITCH, help="keep the recipe from aligning obs['sample']")
    add("--theta", type=float, metavar="T", help=f"how hard to mix (default: {THETA})")
    sorted_ones = "the batches that hold one sorted type (default: a guess)"
    add("--sorted-batches", nargs="*", metavar="NAME", help=sorted_ones)


def _add_reference(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--reference", **_FILE, help="place the cells in this saved result")
    add("--labels", **_COLUMNS, help="carry this column over; may be repeated")


def _add_axes(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--n-comps", **_COUNT, help="the number of axes (default: 50)")
    add("--flavor", choices=FLAVOR_NAMES, help="the kind of analysis (default: depth)")
    add("--target-depth", type=float, metavar="N", help="that of --flavor rarefied")
    add("--batch-key", **_COLUMN, help="centre each of these batches")


#: The flags by job: its title, the arguments of an example, and what adds them.
_JOBS = (
    ("the two calls, and any input", "counts.h5ad -o cells.h5ad", _add_input),
    (
        "from folders to a report",
        "results --samples samples.csv --condition treatment \\\n"
        "    --replicate donor --cell-types markers.gmt --report answer",
        _add_report,
    ),
    (
        "single steps",
        "results -o cells.h5ad --clusters --markers markers.csv",
        _add_steps,
    ),
    ("batches", "counts.h5ad -o cells.h5ad --recipe --integrate donor", _add_batches),
    (
        "labels from an atlas",
        "new -o new.h5ad --reference atlas.h5ad --labels type",
        _add_reference,
    ),
    ("the axes", "counts.h5ad -o cells.h5ad --flavor chipower --n-comps 10", _add_axes),
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scexshrink",
        usage="%(prog)s (INPUT | --demo) [-o FILE] [--report FOLDER] [options]",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    for title, example, add_flags in _JOBS:
        add_flags(parser.add_argument_group(title, f"scexshrink {example}"))
    version = f"scexshrink {__version__}"
    parser.add_argument("--version", action="version", version=version)
    return parser


def _unused_demo_name(ending: str) -> Path:
    names = (
        Path(f"scexshrink-demo{f'-{n}' if n > 1 else ''}{ending}") for n in count(1)
    )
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
    for name, needed in (_NEEDED_IN_A_REPORT if args.report else _NEEDED).items():
        if name in given and needed not in typed:
            parser.error(f"{_flag(name)} has no effect without {_flag(needed)}")
    for owner, idle in (_OVERRULED_IN_A_REPORT if args.report else _OVERRULED).items():
        for name in idle:
            if owner in typed and name in typed:
                cure = "leave one out"
                if name == "batch_key" and owner != "reference":
                    cure = (
                        f"to integrate its batches, pass --integrate {args.batch_key}"
                    )
                elif "markers" in {typed[name], typed[owner]} and not args.report:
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
    if not args.demo and not (args.input and (args.output or args.report)):
        parser.error("give an input and -o OUTPUT or --report FOLDER, or try --demo")
    for name in ("condition", "reference", "integrate", "no_integrate", "recipe"):
        if args.demo and args.report and getattr(args, name):
            parser.error(
                f"the demo's report is of the two calls; leave out {_flag(name)}"
            )
    for name in ("n_comps", "n_markers"):
        if getattr(args, name) is not None and getattr(args, name) < 1:
            parser.error(f"{_flag(name)} must be at least 1")
    _refuse_idle_flags(parser, args)
    if args.theta is None:
        args.theta = float(THETA)
    if not 0 <= args.theta < float("inf"):
        parser.error("--theta must be zero or positive")
    steps = *OF_TL_CA, "reference", "recipe", "clusters", "umap", "markers", "integrate"
    if args.demo and not args.plot:
        args.plot = _unused_demo_name(".png")
    if args.demo and not (args.report or any(getattr(args, name) for name in steps)):
        args.report = _unused_demo_name("")
    args.recipe |= args.clusters or args.umap
    return args


def as_flag(argument: Argument, args: argparse.Namespace) -> str:
    """Return an argument of the Python calls as this run's command line takes it."""
    integrating = argument.name == "batch_key" and not args.batch_key
    name = "integrate" if integrating else argument.name
    if integrating and argument.value == ():
        return "--no-integrate"
    name = _FLAG_OF_ARGUMENT.get(name, name)
    if name not in vars(args):
        return f"{argument.in_python()} in Python"
    if argument.value is None:
        return f"no {_flag(name)}"
    bare = argument.value is True or argument.value in (..., ())
    values = argument.value if isinstance(argument.value, list) else [argument.value]
    return _flag(name) if bare else " ".join(f"{_flag(name)} {v}" for v in values)
