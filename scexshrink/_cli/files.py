"""The files that a run reads, and those that it must not overwrite."""

from argparse import Namespace
from pathlib import Path

from anndata import AnnData

from .. import datasets
from .._adata.core.records import kind_of
from .._io.common import make_genes_unique
from .._io.reading import read, read_file
from .._io.writing import require_destination
from .._utils.messages import Message


def load(args: Namespace) -> AnnData:
    if args.demo:
        adata = datasets.pbmc68k()
    else:
        # The steps get the layer, so that the output keeps the input's `X`.
        adata = read(
            args.input, samples=args.samples, cells_in=args.cells_in, raw=args.raw
        )
        if args.output and args.output.exists() and args.output.samefile(args.input):
            _require_nothing_lost(adata, args)
    print(
        f"Read {adata.n_obs:,} cells and {adata.n_vars:,} features from {input_name(args)}"
    )
    return adata


def _require_nothing_lost(adata: AnnData, args: Namespace) -> None:
    """Refuse to write over the input if only a part of it was taken."""
    if args.raw:
        loss = "`X` and the layers"
    elif read_file(args.input).n_vars > adata.n_vars:
        loss = "the features that are not genes"
    else:
        return
    msg = f"{args.output}: writing here would lose {loss}. Choose another output."
    raise ValueError(msg)


def input_name(args: Namespace) -> str:
    demo = "the 68k PBMC sample that ships with scanpy"
    return demo if args.demo else str(args.input)


def require_destinations(args: Namespace) -> None:
    for path, endings in (
        (args.output, (".h5ad", ".zarr")),
        (args.plot, (".png", ".pdf", ".svg")),
        (args.markers, (".csv", ".tsv")),
    ):
        if path:
            require_destination(path, endings, force=args.force)
    both = args.reference and args.output
    if both and args.output.resolve() == args.reference.resolve():
        msg = f"{args.output} is the reference. Choose another output."
        raise ValueError(msg)


def load_reference(path: Path) -> AnnData:
    cure = "--reference takes the .h5ad or .zarr that a run with --recipe wrote."
    try:
        reference = read_file(path)
    except ValueError as error:
        is_text = f"{path} is a text table," in str(error)
        msg = f"{path} is a text table." if is_text else str(error)
        raise ValueError(Message(msg, " ", cure)) from None
    if kind_of(reference, "ca") != "ca":
        msg = f"{path} has no embedding of scexshrink. {cure}"
        raise ValueError(msg)
    make_genes_unique(reference)
    return reference
