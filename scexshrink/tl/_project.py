from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.counts import Counts
from .._adata.core.objects import Entry
from .._adata.embedding import format_1
from .._adata.embedding.fitting import batches_to_centre
from .._adata.embedding.matching import (
    depleted_in_query,
    match_genes,
    zero_filled_genes,
)
from .._adata.embedding.powers import query_powers
from .._adata.embedding.record import StoredFit, dropping_other_fit, warn_if_moved
from .._adata.embedding.validity import require_all_genes, require_ca
from .._adata.integration.validity import read_embedding
from .._methods.ca.placing import around_centres, place
from .._utils.docs import documented
from .._utils.errors import OutOfDateError
from .._utils.log import progress
from .._utils.messages import IN_THE_REFERENCE, Message, text_of
from .._utils.types import Floats, Mask
from ._transfer import Annotations, results_in_the_way


def _as_reference(reference: AnnData, fit: StoredFit) -> StoredFit:
    """Return a fit that can place new cells, or refuse it."""
    require_ca(fit, "place new cells")
    require_all_genes(fit, "reference")
    warn_if_moved(reference, fit)
    return fit if fit.centres else format_1.with_centres(reference, fit)


def _place_query(
    counts: Counts, reference: AnnData, fit: StoredFit, *, for_labels: bool
) -> tuple[Floats, Floats, Mask]:
    """Return what ``place`` does for a query, and the mask of its cells with counts.

    ``for_labels`` says that the fit has its cells, which the query is then held against.
    """
    query = counts.adata
    _ = counts.matrix  # missing counts are a plainer cause than unmatched genes
    positions = match_genes(query, reference, fit.genes.mass)
    batch_key = fit.keys.batch_key if fit.keys.batch_key in query.obs else None
    batches = batches_to_centre(query, batch_key)
    powers = query_powers(counts, fit, positions)
    shared = fit.genes.columns_of(positions) >= 0
    survey = counts.survey(genes=shared, batches=batches, shrinkage=powers.shrinkage)
    betas = powers.of_cells(counts, survey)
    centring = around_centres if fit.centres else format_1.around_mean_profile
    cells, alone = place(fit, counts.table, survey, betas, positions, centring)

    lost = np.zeros(query.n_vars, bool)
    if counts.check:
        lost = zero_filled_genes(query, fit, survey, positions)
    if counts.check and for_labels and not lost.any():
        lost = depleted_in_query(query, fit, survey, positions, alone)
    if lost.any():
        survey = counts.scan(genes=shared & ~lost, batches=batches)
        measured = np.where(lost, -1, positions)
        cells, alone = place(fit, counts.table, survey, betas, measured, centring)
    return cells, alone, survey.depth > 0


@contextmanager
def _blaming_the_reference() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        kind = OutOfDateError if isinstance(error, OutOfDateError) else ValueError
        raise kind(Message(IN_THE_REFERENCE, text_of(error))) from None


@documented
def project(
    query: AnnData,
    reference: AnnData,
    *,
    key: str = "ca",
    layer: str | None = None,
    obs: str | Sequence[str] | None = None,
    obsm: str | Sequence[str] | None = None,
    key_added: str | None = None,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Place new cells in the axes of a reference, and label them.

    The cells get their powers as the reference's did, and then its expected profile,
    centre, gene coordinates and damping.

    If the reference has batches, the query's `obs` column of the same name says which
    cells belong to one of them; these get that batch's expected profile and centre. Any
    other batch is centred on itself only if it spreads over the axes as the reference
    does. Otherwise, as for one sorted type, it gets the centre of the whole reference.

    With `key="ca_integrated"` the cells are also mapped onto the integrated reference,
    which never moves. Each batch of the query is shifted on its own, if the query has
    the `obs` columns that were integrated.

    A label's probability is the mean of the vote of the 15 nearest reference cells and of
    a logistic regression. In both, a rare label counts as if it had 100 cells. It does
    not depend on the other new cells.

    Genes are matched by `var_names`, in any order and without the versions of Ensembl IDs.
    If those differ in kind, any column of `var` with the other kind serves. The reference's
    genes that the query lacks are predicted from the others; if they carry over half of the
    reference's mass, the call is refused. Genes that an outer join left at zero count as
    lacking too. With `obs` or `obsm`, so do common genes that are far rarer in the query,
    as ribosomal ones are in nuclei. `check_values=False` takes all counts as they are.

    Parameters
    ----------
    query
        The new cells, with counts: dense, sparse, backed or dask.
    reference
        An object that went through :func:`scexshrink.tl.ca`. It needs all its genes,
        but none of its counts, and cells only for `obs` and `obsm`.
    {key/cells}
    layer
        Where the query's counts are, as for :func:`scexshrink.tl.ca`.
    obs
        Columns of labels in the reference. Its cells without a label take no part.
    obsm
        Layouts of the reference, such as `"X_umap"`. A new cell goes to the median
        place of its 15 nearest reference cells.
    key_added
        Keep the query's own analysis: the coordinates go to `obsm[key_added]`, and a layout
        such as `"X_umap"` to `obsm[f"{key_added}_umap"]`.
    {check_values}
    copy
        Return a changed copy of `query`, and leave `query` alone.

    {Returns the copy, and sets}

    `query.obsm["X_ca"]`
        The coordinates; under `obsm[key]` if the reference's are. If the query had an
        analysis of its own under `key`, that is dropped, unless `key_added` is given.
    `query.obsm["X_ca_integrated"]`
        The coordinates in the integrated reference, if `key` names one.
    `query.obs[f"{name}_predicted"]`, for each name in `obs`
        The winning label; missing for an empty cell. The query's own labels stay.
    `query.obs[f"{name}_confidence"]`
        The winner's share of the votes, in [0, 1]. It is lowered where the cell lies
        farther from its neighbours than these do from theirs. A type that the reference
        lacks shows in it only if no known type is close.
    `query.obsm[f"{name}_probabilities"]`
        A DataFrame of cells × labels. A "/" in a label or in `name` becomes "_", since
        it could not be saved.
    `query.obsm[name]`, for each name in `obsm`
        The places; NaN for an empty cell.

    Examples
    --------
    >>> import scexshrink as sx
    >>> cells = sx.datasets.pbmc68k()
    >>> reference, query = cells[::2].copy(), cells[1::2].copy()
    >>> sx.tl.ca(reference, flavor="rarefied")
    >>> sx.tl.project(query, reference, obs="bulk_labels")
    >>> list(query.obs)
    ['bulk_labels', 'bulk_labels_predicted', 'bulk_labels_confidence']
    """
    call = Call(query, copy=copy, to_record=locals())
    labels = arguments.names("obs", obs)
    pictures = arguments.names("obsm", obsm)
    with _blaming_the_reference():
        with_cells = bool(labels or pictures)
        embedding = read_embedding(reference, key, cells=with_cells, centres=True)
        record = embedding.integration
        fit = _as_reference(reference, embedding.fit)
        last_key = (record or fit.keys).obsm_key
        axes = {fit.keys.obsm_key, f"{fit.keys.key}_undamped", last_key}
        annotations = Annotations.load(reference, fit, labels, pictures, axes)
    if record and query is reference and not (copy or key_added):
        msg = "The query is the reference itself, which would move. Pass `copy=True`."
        raise ValueError(msg)
    if key_added is not None:
        call.claim_embedding(key_added)
    counts = call.counts(layer, check=check_values)
    columns = record.batch_columns if record else ()
    batches = call.batches([name for name in columns if name in query.obs])

    with progress("projecting cells"):
        cells, alone, filled = _place_query(
            counts, reference, fit, for_labels=with_cells
        )
        embeddings = {fit.keys.obsm_key: cells}
        if record and record.model:
            model = record.model
            cells = model.damped(cells)
            alone = model.damped(alone)
            cells[filled] = model.mapped(cells[filled], batches.among(filled))
            embeddings[record.obsm_key] = cells
        labelled = list(annotations.labels_of(alone, filled, query.obs_names))
        layouts = annotations.pictures_of(cells, filled)

    if key_added is None:
        dropped = dropping_other_fit(query, fit)
        call.in_the_way += results_in_the_way(query, labelled, layouts)
    else:
        dropped = []
        embeddings = {key_added: cells}
        layouts = {f"{key_added}_{k.removeprefix('X_')}": v for k, v in layouts.items()}
        call.in_the_way += results_in_the_way(query, labelled, embeddings | layouts)
    placed: list[Entry] = [("obsm", k, v) for k, v in (embeddings | layouts).items()]
    return call.commit(
        [*placed, *labelled, *dropped], f"added obsm[{key_added or last_key!r}]"
    )
