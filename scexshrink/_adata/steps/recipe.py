"""The recipe's own steps: its graph, and new values in ``X`` with no data lost."""

from functools import partial

from anndata import AnnData

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.neighbors.graph import neighbor_graph
from ..._methods.rarefying import rarefied_layer
from ..._utils.log import info, notify, progress, warn
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats, Mask, Matrix, Seed
from ..call import Call
from ..inputs.cautions import warn_of_copies
from ..inputs.counts import Counts
from ..inputs.graph import graph_embedding, neighbors_entries
from ..inputs.same_counts import are_also_in
from ..objects import Entry, layer_names, main_matrix, warn_of_replacing
from ..records.recipe import RecipeRecord
from ..records.stored_fit import Keys, StoredFit
from .embedding import embed

_COUNTS = "counts"
_FORMER_X = "X_before_recipe"


def surveys(
    counts: Counts, genes: Mask | None, samples: Groups
) -> tuple[Survey, Survey]:
    """Return the survey of the ``genes`` of a mask, and that of all genes."""
    survey = counts.survey(genes=genes, batches=samples, pooled=True)
    if genes is None:
        return survey, survey
    of_all_genes = counts.scan()
    counts.history.warn_of_lost_depth(of_all_genes)
    return survey, of_all_genes


def layers_for(counts: Counts, survey: Survey) -> tuple[str, list[Entry]]:
    """Return the layer that the counts will be in, and the entries that clear ``X``.

    An ``X`` that holds neither the counts nor a recipe's own values gets a layer too.
    """
    adata = counts.adata
    layers = layer_names(counts.adata)
    taken = _COUNTS in layers and not are_also_in(counts, _COUNTS, survey)
    if taken and counts.layer is None:
        cause = (
            "`layers['counts']` holds other values than `X`, and the recipe would "
            "overwrite them. To start from them, pass "
        )
        other = ". To start from `X`, rename or delete that layer."
        raise ValueError(Message(cause, Argument("layer", _COUNTS), other))

    def move(source: str | None, adata: AnnData) -> Matrix:
        return adata.X if source is None else adata.layers[source]

    entries: list[Entry] = []
    if _COUNTS not in layers:
        entries.append(("layers", _COUNTS, partial(move, counts.layer)))
    recipe = RecipeRecord.read(adata)
    sources = {recipe.layer, counts.layer} if recipe else set()
    own_values = recipe and any(recipe.wrote_x(adata, layer) for layer in sources)
    has_x = main_matrix(adata) is not None
    if has_x and not (own_values or are_also_in(counts, None, survey)):
        former = _FORMER_X
        while former in layers:
            former += "_"
        notify(f"The values that `X` held are now in `layers[{former!r}]`.")
        entries.append(("layers", former, partial(move, None)))
    return counts.layer if taken and counts.layer else _COUNTS, entries


def warn_of_losses(call: Call, *, batch_key: object, covariates: object) -> None:
    """Say what the recipe is about to replace, and what would hide its results."""
    adata = call.adata
    record = call.integration("ca_integrated")
    taken_out = []
    if record:
        taken_out = [
            ("batch_key", batch_key, record.batch_columns),
            ("covariates", covariates, record.covariates),
        ]
    for name, given, columns in taken_out:
        if columns and given is None:
            again = Argument(name, columns[0] if len(columns) == 1 else list(columns))
            cause = (
                "These cells were integrated, and this run drops that integration. "
                "To keep it, pass "
            )
            warn(Message(cause, again, "."))
    earlier = RecipeRecord.read(adata)
    if not (earlier and graph_embedding(adata) == earlier.obsm_key):
        graph = [("obsp", "distances"), ("obsp", "connectivities")]
        cure = "To keep that graph, copy it under other keys first."
        warn_of_replacing(adata, graph, cure)
    if adata.raw is not None:
        warn(
            "scanpy's plots and tests prefer `.raw` to the new `X`. To use `X`, set "
            "`adata.raw = None`."
        )


def embed_rarefied(
    counts: Counts, survey: Survey, layer: str, *, n_comps: int | None, rng: Seed
) -> StoredFit:
    """Return the recipe's fit, of counts that will be in ``layer``."""
    keys = Keys(key="ca", obsm_key="X_ca", layer=layer)
    cure = "Filter out the shallowest barcodes"
    return embed(
        counts, survey, keys=keys, n_comps=n_comps, rng=rng, cure_for_mass=cure
    )


def graph_entries(
    cells: Floats, obsm_key: str, survey: Survey, *, n_neighbors: int
) -> list[Entry]:
    """Return the graph of the cells (× axes) that will be in ``obsm_key``."""
    warn_of_copies(survey)
    info("finding the neighbours")
    if n_neighbors > len(cells):
        warn(f"There are only {len(cells)} cells, so all of them are neighbours.")
    distances, connectivities = neighbor_graph(cells, min(n_neighbors, len(cells)))
    return neighbors_entries(distances, connectivities, obsm_key)


def value_entries(
    call: Call, counts: Counts, survey: Survey, layer: str, obsm_key: str
) -> list[Entry]:
    """Return the new ``X``, and the recipe's record."""
    with progress("rarefying the counts"):
        target, values = rarefied_layer(counts.matrix, counts.table, survey, None)
    record = RecipeRecord(
        layer=layer, obsm_key=obsm_key, target_depth=target, n_vars=call.adata.n_vars
    )
    return [
        *record.entries(call.adata, survey.depth, call.arguments),
        ("uns", "log1p", {}),  # scanpy's mark of logged values; no base means e
        ("X", "", values),
    ]


def claim_recipe_keys(call: Call) -> None:
    """Claim the keys that the recipe writes, which a user cannot choose."""
    cure = "Keep a copy under another name."
    call.claim_fit("ca", cure)
    call.claim("ca_integrated", "integrate", cure=cure)
    call.claim(RecipeRecord.KEY, "recipe", cure=cure)
