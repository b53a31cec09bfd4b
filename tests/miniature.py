"""Limits under which a few hundred hyperedges take every path of large data."""

from noah_jax.data.hypergraph import edges_of, with_edges

LIMITS = {
    "noah_jax.compute.scratch._MOST_BYTES_IN_MEMORY": 256,
    "noah_jax.data.pieces._LARGE_MEMBERSHIPS": 0,
    "noah_jax.data.pieces.PIECE_MEMBERSHIPS": 300,
    "noah_jax.data.pieces._ROWS_PER_MARK": 8,
    "noah_jax.data.pieces._ROWS_PER_RANGE": 200,
    "noah_jax.io.text.BLOCK_LENGTH": 1000,
    "noah_jax.io.parquet._BATCH_VALUES": 200,
    "noah_jax.models.noah.core._LEAST_IN_SAMPLE": 4,
    "noah_jax.models.noah.core._LEAST_STAGE": 4,
    "noah_jax.models.noah.core._SAMPLED_MEMBERSHIPS": 400,
    "noah_jax.models.noah_plus.matching.quotas.RUN_MEMBERSHIPS": 3000,
    "noah_jax.models.noah_plus.model._HELD_MEMBERSHIPS": 4000,
    "noah_jax.models.noah_plus.model._MOST_TRIAL_MEMBERSHIPS": 8000,
    "noah_jax.timelines.record.MOST_UNGUIDED_EVENTS": 1000,
}


def shrink(monkeypatch):
    for name, value in LIMITS.items():
        monkeypatch.setattr(name, value)


def afresh(hypergraph):
    """A copy that has not counted itself yet, and so does that under the limits of now."""
    return with_edges(hypergraph, edges_of(hypergraph))


def write_parts(folder, hypergraph, cuts):
    """Lines of ids, in parts that end at the given hyperedges, and the nodes as a table of flags."""
    (folder / "hyperedges").mkdir(parents=True)
    lines = [",".join(map(str, edge)) + "\n" for edge in hypergraph.edge_list()]
    for number, (start, stop) in enumerate(zip([0, *cuts], [*cuts, None], strict=True)):
        (folder / "hyperedges" / f"part-{number:05}.txt").write_text("".join(lines[start:stop]))
    rows = ([name, *bits] for name, bits in zip(hypergraph.node_ids, hypergraph.attributes.astype(int), strict=True))
    table = [["node", *hypergraph.attribute_names], *rows]
    (folder / "nodes.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in table))
    return folder
