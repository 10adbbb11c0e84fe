"""What an object's analysis is. Every call asks here, and nothing else decides it.

It follows the links of the records, which `links.py` reads.
The counts of a call are given by the first of these rules that applies:

    rule  if                                            the counts are in
    1     ``layer`` was written by ``pp.exshrink``      the matrix that that run read
    2     ``layer`` is given                            that layer
    3     the call works in a fit                       the matrix that the fit read
    4     no record names any counts                    ``X``
    5     the main record names the recipe's layer      that layer, or ``X`` if that
                                                        has whole counts again
    6     the call starts anew, and ``X`` holds counts  ``X``; for ``tl.ca``, what
                                                        ``pp.exshrink`` read last
    7     otherwise                                     the matrix of the main record

The *main* record is the latest under a default key. Without one, it is that of the graph's
embedding, or else the latest. So a side analysis under a key of its own sends no later call
to its layer. A record that names ``X`` stands for the recipe's layer once the recipe has
moved the counts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from anndata import AnnData

from ..._engine.groups import Groups
from ..._utils.checks import listing
from ..._utils.log import notify, warn
from ..._utils.messages import Argument, Message
from . import arguments
from .counts import Counts, are_also_in, starts_like
from .graph import StoredGraph
from .links import (
    CountsOnRecord,
    Keys,
    counts_on_record,
    graph_embedding,
    obsm_key_of,
    recorded_batches,
)
from .objects import layer_names, main_matrix, require_anndata
from .records import keys_of, kind_of
from .sources import RecipeRecord, ShrinkageRecord
from .whereabouts import holds_counts, holds_whole_numbers

_DEFAULT_KEYS = ("exshrink", "recipe", "ca", "ca_integrated")
_DEFAULT_EMBEDDINGS = ("X_ca_integrated", "X_ca")
_FUNCTIONS = {kind: f"pp.{kind}" for kind in ("exshrink", "recipe")}
_FUNCTIONS |= {kind: f"tl.{kind}" for kind in ("ca", "integrate")}


class Analysis:
    """The results in an AnnData, and the counts that they came from."""

    def __init__(self, adata: AnnData) -> None:
        """Refuse anything but an AnnData."""
        require_anndata(adata)
        self.adata = adata

    def counts(
        self,
        layer: str | None,
        *,
        check: bool,
        fit: Keys | None = None,
        anew: Literal["exshrink", "ca", "recipe"] | None = None,
    ) -> Counts:
        """Return a call's counts; ``anew`` is the step at which it starts afresh."""
        if layer is not None:
            names_record = kind_of(self.adata, layer) == "exshrink"
            if anew != "exshrink" and names_record:  # rule 1
                shrunk = ShrinkageRecord.read(self.adata, layer)
                source = self._read_by("exshrink", shrunk.layer, check)
                return replace(source, shrunk=shrunk)
            return Counts(self.adata, layer, check)  # rule 2
        if fit:  # rule 3
            return self._read_by("ca", fit.layer, check)
        counts = Counts(self.adata, None, check)
        record = self._record_to_follow(anew)
        if record:
            counts = self._read_by(record.kind, record.layer, check)
        if anew == "exshrink":
            return counts
        return replace(counts, shrunk=self._shrinkage_of(counts.layer))

    def _main_records(self, *, quiet: bool) -> list[CountsOnRecord]:
        """Return the records of the main analysis, the latest first; warn if in doubt."""
        records = counts_on_record(self.adata)
        of_graph = [
            r for r in records if obsm_key_of(self.adata, r.key) == self.graph_key
        ]
        under_default_keys = [r for r in records if r.key in _DEFAULT_KEYS]
        main = under_default_keys or of_graph or records
        if quiet or not main:
            return main
        if under_default_keys or of_graph:
            other_layers = [self._moved(r.layer) for r in of_graph if r not in main]
        else:
            other_layers = [r.layer for r in records]
            other_layers += [None] if holds_counts(main_matrix(self.adata)) else []
        chosen = Counts(self.adata, self._moved(main[0].layer), check=False)
        for other_layer in dict.fromkeys(other_layers):
            if other_layer != chosen.layer and not starts_like(chosen, other_layer):
                other = Counts(self.adata, other_layer, check=False)
                cause = (
                    f"This call reads {chosen.name}, as the analysis in "
                    f"`uns[{main[0].key!r}]` did. But {other.name} holds other counts "
                    "that could be meant. To be sure, name them with "
                )
                warn(Message(cause, Argument("layer"), "."))
                break
        return main

    def _record_to_follow(self, anew: str | None) -> CountsOnRecord | None:
        """Apply the rules from 4 on; None stands for ``X``."""
        records = self._main_records(quiet=anew in {"exshrink", "ca"})
        if not records:  # rule 4
            return None
        latest = records[0]
        recipe = RecipeRecord.read(self.adata)
        x = main_matrix(self.adata)
        if recipe and latest.layer == recipe.layer:  # rule 5
            if not holds_whole_numbers(x):
                return latest
            if not anew:
                self._warn_if_x_differs_from(recipe.layer)
            return None
        starts_from_x = anew in {"exshrink", "ca"} and latest.layer is not None
        if not (starts_from_x and holds_counts(x)):  # rule 7
            return latest
        for_ca = (r for r in records if (anew, r.kind) == ("ca", "exshrink"))
        shrunk = next(for_ca, None)  # rule 6
        start = Counts(self.adata, shrunk.layer if shrunk else None, check=False)
        exists = latest.layer in layer_names(self.adata)
        if exists and not are_also_in(start, latest.layer):
            cause = (
                f"This call starts from {start.name}, whereas `{_FUNCTIONS[latest.kind]}` "
                f"read other counts in `layers[{latest.layer!r}]`. To go on with "
                "those, pass "
            )
            warn(Message(cause, Argument("layer", latest.layer), "."))
        return shrunk

    def _moved(self, layer: str | None) -> str | None:
        """Return where the counts of ``layer`` are now; the recipe moves those in ``X``."""
        recipe = RecipeRecord.read(self.adata)
        if (
            layer is None
            and recipe
            and not holds_whole_numbers(main_matrix(self.adata))
        ):
            return recipe.layer
        return layer

    def _warn_if_x_differs_from(self, layer: str) -> None:
        """Say so if the whole counts that ``X`` was given are not those of the recipe."""
        x = Counts(self.adata, None, check=False)
        if layer in layer_names(self.adata) and not starts_like(x, layer):
            cause = (
                "This call reads `X`, which was given other counts since `pp.recipe` read "
                f"those in `layers[{layer!r}]`. To go on with those, pass "
            )
            other = (
                ". If the new ones are meant, put them in a layer and pass its name."
            )
            warn(Message(cause, Argument("layer", layer), other))

    def _read_by(self, kind: str, recorded: str | None, check: bool) -> Counts:
        """Return the counts of a record, and warn if that passes over a changed ``X``."""
        adata = self.adata
        layer = self._moved(recorded)
        reader = _FUNCTIONS[kind if layer == recorded else "recipe"]
        counts = Counts(adata, layer, check, reader)
        recipe = RecipeRecord.read(adata)
        if recipe and layer == recipe.layer and main_matrix(adata) is not None:
            _ = counts.matrix  # a layer that is gone has an error of its own
            if not recipe.wrote_x(adata, layer):
                cause = (
                    f"`X` is no longer what `pp.recipe` made of {counts.name}. This call "
                    "reads that layer, and not `X`. If that is right, pass "
                )
                other = (
                    ". If `X` holds corrected counts, put them in a layer and pass "
                    "its name."
                )
                warn(Message(cause, Argument("layer", layer), other))
        return counts

    def _shrinkage_of(self, layer: str | None) -> ShrinkageRecord | None:
        """Return the record of the ``pp.exshrink`` that read ``layer``, if there is one."""
        records = [r for r in counts_on_record(self.adata) if r.kind == "exshrink"]
        keys = [record.key for record in records if self._moved(record.layer) == layer]
        keys = ["exshrink"] if "exshrink" in keys else keys
        if len(keys) > 1:
            msg = (
                f"`pp.exshrink` wrote several layers: {listing(keys)}. Pass one as "
                "`layer`."
            )
            raise ValueError(msg)
        return ShrinkageRecord.read(self.adata, keys[0]) if keys else None

    @property
    def graph_key(self) -> str | None:
        """The ``obsm`` key of the default graph, if its record names one."""
        return graph_embedding(self.adata)

    def key_behind(self, obsm_key: str | None) -> str | None:
        """Return the key of the fit or integration with its cells under ``obsm_key``."""
        keys = keys_of(self.adata, "ca", "integrate")
        return next(
            (key for key in keys if obsm_key_of(self.adata, key) == obsm_key), None
        )

    @property
    def own_embedding(self) -> str | None:
        """The ``obsm`` key of our current embedding: the graph's, or else the main one."""
        present = self.adata.obsm
        if self.key_behind(self.graph_key) and self.graph_key in present:
            return self.graph_key
        # A query that was placed in a reference has the same keys, and no records.
        return next((key for key in _DEFAULT_EMBEDDINGS if key in present), None)

    @property
    def current_embedding(self) -> str | None:
        """The ``obsm`` key of the graph's embedding, whoever made it, or else of ours."""
        return (
            self.graph_key if self.graph_key in self.adata.obsm else self.own_embedding
        )

    def stored_graph(self, neighbors_key: str | None) -> StoredGraph:
        """Return the graph of neighbours as it is stored."""
        return StoredGraph.read(self.adata, neighbors_key, self.own_embedding or "X_ca")

    def batch_columns(self, batch_key: str | Sequence[str] | None) -> list[str]:
        """Return the columns of ``batch_key``.

        None is those that an earlier call recorded, or else ``obs["sample"]`` if its values
        repeat. Of these, a column with one value is none, as in a subset of one sample.
        """
        if batch_key is not None:
            return arguments.names("batch_key", batch_key, or_none=True)
        obs = self.adata.obs
        columns = recorded_batches(self.adata)
        if columns is None and "sample" in obs:
            sizes = arguments.column(self.adata, "obs", "sample").value_counts()
            columns = ["sample"] if sizes[sizes > 0].median() > 1 else []
        gone = [name for name in columns or () if name not in obs]
        if gone:
            msg = (
                f"The batches of an earlier call are gone from `obs`: {listing(gone)}. "
                "Pass `batch_key`, or `batch_key=()` for none."
            )
            raise ValueError(msg)
        return [
            name
            for name in columns or ()
            if arguments.column(self.adata, "obs", name).nunique() > 1
        ]

    def samples(
        self, batch_key: str | Sequence[str] | None, job: str
    ) -> str | Sequence[str]:
        """Return ``batch_key``; for None the ``batch_columns``, with a notice of them."""
        if batch_key is not None:
            return batch_key
        columns = self.batch_columns(None)
        if columns:
            where = " with ".join(f"`obs[{name!r}]`" for name in columns)
            said = f"{job} the samples in {where}. To take all cells as one, pass "
            notify(Message(said, Argument("batch_key", ()), "."))
        return columns[0] if len(columns) == 1 else columns

    def batches(self, batch_key: str | Sequence[str] | None) -> Groups:
        """Return the combinations of the ``batch_columns``; without any, one batch."""
        return arguments.batches(self.adata, self.batch_columns(batch_key))
