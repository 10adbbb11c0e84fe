"""The command line. Nothing heavy is imported until the arguments are sound."""

from __future__ import annotations

import argparse
import signal
import sys
import warnings
from contextlib import contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, get_args

from .. import __version__
from .._utils.messages import Argument, reworded
from .._utils.names import FlavorName

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence


_OF_TL_CA = ("flavor", "target_depth", "batch_key")
#: For each flag, those that it would overrule.
_OVERRULED = {
    "reference": (*_OF_TL_CA, "integrate", "n_comps", "recipe", "clusters", "umap"),
    "recipe": _OF_TL_CA,
    "clusters": _OF_TL_CA,
    "umap": _OF_TL_CA,
}
#: For each flag, the one that it needs.
_NEEDED = {"labels": "reference", "groupby": "markers", "resolution": "clusters"}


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
        help="draw the UMAP, or else the first two axes: .png, .pdf or .svg",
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
    add("--resolution", type=float, metavar="R", help="of --clusters (default: 0.5)")
    add("--umap", action="store_true", help="run --recipe, and UMAP")
    add(
        "--markers",
        type=Path,
        metavar="FILE",
        help="write the markers of --clusters or of --groupby: .csv or .tsv",
    )
    add(
        "--groupby",
        metavar="COLUMN",
        help="the obs column with the groups for --markers",
    )
    add(
        "--flavor",
        choices=get_args(FlavorName),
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
        help="run --umap on 700 blood cells, and draw them; no download",
    )
    add("--version", action="version", version=f"scexshrink {__version__}")
    return parser


def _refuse_idle_flags(
    parser: argparse.ArgumentParser, args: argparse.Namespace
) -> None:
    """Exit if a flag would have no effect beside the others."""

    def given(name: str) -> bool:
        return getattr(args, name) is not None and getattr(args, name) is not False

    for name, needed in _NEEDED.items():
        if given(name) and not given(needed):
            parser.error(f"--{name} has no effect without --{needed}")
    for owner, idle in _OVERRULED.items():
        for name in idle if getattr(args, owner) else ():
            if given(name):
                flags = (_as_flag(Argument(each)) for each in (name, owner))
                parser.error("{} has no effect beside {}; leave one out".format(*flags))


def _unused_demo_name() -> Path:
    names = (Path(f"scexshrink-demo{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    return next(name for name in names if not name.exists())


def _as_flag(argument: Argument) -> str:
    """Return an argument of the Python calls as the command line takes it."""
    flag = f"--{argument.name.replace('_', '-')}"
    if flag not in _parser().format_usage():
        return f"{argument.in_python()} in Python"
    if argument.value is None:
        return f"no {flag}"
    return (
        flag
        if argument.value is ... or argument.value is True
        else f"{flag} {argument.value}"
    )


def _complain(kind: str, problem: BaseException | str) -> None:
    line = " ".join(reworded(problem, _as_flag).split())
    print(f"scexshrink: {kind}: {line}", file=sys.stderr)


class _Terminated(BaseException):
    """Carries the number of the signal that told the process to end."""


@contextmanager
def _ending_in_order() -> Iterator[None]:
    """Turn a scheduler's signals into an exception, so that drafts are cleared away."""

    def stop(number: int, _: object) -> None:
        for each in numbers:
            # A second signal would cut the clearing short.
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    names = (
        ("SIGTERM", "SIGHUP", "SIGXCPU") if current_thread() is main_thread() else ()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A signal that is ignored, as under nohup, stays so.
    numbers = [n for n in numbers if signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.demo and args.input:
        parser.error("--demo brings its own data; leave out the input or --demo")
    if args.demo and args.cells_in:
        parser.error("--demo reads no text table; leave out --cells-in")
    if not args.demo and not (args.input and args.output):
        parser.error("give an input and -o OUTPUT, or try --demo")
    if args.n_comps is not None and args.n_comps < 1:
        parser.error("--n-comps must be at least 1")
    if args.markers and not args.groupby:
        args.clusters = True
    if args.demo and not any(getattr(args, name) for name in (*_OF_TL_CA, "reference")):
        args.umap = True
    _refuse_idle_flags(parser, args)
    args.recipe |= args.clusters or args.umap
    if args.resolution is not None and not 0 < args.resolution < float("inf"):
        parser.error("--resolution must be positive")
    if args.demo and not args.plot:
        args.plot = _unused_demo_name()

    @cache  # both calls judge the same counts
    def warn_once(message: str) -> None:
        _complain("warning", message)

    try:
        from .._utils.log import printing_reports
        from .run import run

        with _ending_in_order(), printing_reports(), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            # Older zarr says this of every store with names, and no user can act on it.
            warnings.filterwarnings("ignore", "The codec `vlen-utf8`")
            warnings.showwarning = lambda message, *_: warn_once(
                reworded(message, _as_flag)
            )
            run(args)
    except (OSError, ValueError, MemoryError) as error:
        _complain("error", error)
        return 1
    except _Terminated as order:
        _complain("error", f"ended by {signal.Signals(order.args[0]).name}")
        return int(128 + order.args[0])
    except KeyboardInterrupt:
        _complain("error", "interrupted")
        return 130
    return 0
