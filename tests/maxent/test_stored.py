"""A private model holds nothing but the table's content and the noisy sums, however the data was read."""

import json
from unittest import mock

import hypernetx
import jax
import numpy as np
import pandas
import pytest
import xgi

import noah_jax
from noah_jax import InputError, convert
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent.features import UNIT, no_traits
from noah_jax.models.maxent.privacy.noise import Mechanism
from noah_jax.models.maxent.privacy.release import budget
from noah_jax.report.privacy import privacy_sentences

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
PRIVATE = {"epsilon": 1, "protect": "hyperedges", "steps": 2, "sweeps": 2}
TABLE = {
    f"p{i}": {"team": "abc"[i % 3], **({"age": 20.5 + i} if i % 2 else {"tags": ["x", "yz"[i % 4 > 0]]})}
    for i in range(12)
}
DATASETS = ([["p7", "p2"], ["p4", "p1", "p9"]], [["p0", "p5", "p6"], ["p11", "p3"], ["p8", "p10"]])


def records_for(edges):
    """In the order in which the hyperedges first name them, as libraries keep them. The keys vary too."""
    order = dict.fromkeys([*(node for edge in edges for node in edge), *TABLE])
    return {node: dict(sorted(TABLE[node].items(), reverse=len(edges) == 2)) for node in order}


def written(folder, name, content):
    (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return folder / name


def incidences(edges):
    return [{"edge": index, "node": node} for index, edge in enumerate(edges) for node in edge]


def frame_of(records):
    return pandas.DataFrame([{"node": node, **record} for node, record in records.items()])


def by_xgi(edges, records, folder):
    made = xgi.Hypergraph(edges)
    made.add_nodes_from(records.items())
    return convert.from_xgi(made)


def by_table(ending, save):
    def reader(edges, records, folder):
        save(frame_of(records), table := folder / f"nodes.{ending}")
        return noah_jax.read(written(folder, "e.txt", "\n".join(map(",".join, edges))), attributes=table)

    return reader


def by_parts(edges, records, folder):
    (folder / "hyperedges").mkdir(exist_ok=True)
    written(folder / "hyperedges", "part-0.txt", "\n".join(map(",".join, edges)))
    frame_of(records).to_csv(folder / "nodes.csv", index=False)
    return noah_jax.read(folder)


def by_ahorn(edges, records, folder):
    lines = [f"{node} {json.dumps(record)}" for node, record in records.items()] + [",".join(e) + " {}" for e in edges]
    return noah_jax.read(
        written(folder, "e.txt", "\n".join(['{"name": "x", "format-version": "0.1"}', *lines])), format="ahorn"
    )


def by_indices(edges, records, folder):
    ids = list(records)
    bits = [[TABLE[node]["team"] == "a"] for node in ids]
    return noah_jax.Hypergraph.from_edges([map(ids.index, edge) for edge in edges], bits, node_ids=ids)


READERS = {
    "xgi": by_xgi,
    "hypernetx": lambda edges, records, _: convert.from_hypernetx(
        hypernetx.Hypergraph(dict(enumerate(edges)), node_properties=records)
    ),
    "frames": lambda edges, records, _: convert.from_frames(pandas.DataFrame(incidences(edges)), frame_of(records)),
    "hif": lambda edges, records, folder: noah_jax.read(
        written(
            folder,
            "e.json",
            {
                "incidences": incidences(edges),
                "nodes": [{"node": node, "attrs": record} for node, record in records.items()],
            },
        )
    ),
    "xgi json": lambda edges, records, folder: noah_jax.read(
        written(folder, "e.json", {"node-data": records, "edge-dict": dict(enumerate(edges))})
    ),
    "hypergraphx": lambda edges, records, folder: noah_jax.read(
        written(
            folder,
            "e.json",
            [
                {"hypergraph_type": "Hypergraph"},
                *({"type": "node", "idx": node, "metadata": record} for node, record in records.items()),
                *({"type": "edge", "interaction": edge, "metadata": {}} for edge in edges),
            ],
        )
    ),
    "ahorn": by_ahorn,
    "csv": by_table("csv", lambda frame, path: frame.to_csv(path, index=False)),
    "parquet": by_table("parquet", lambda frame, path: frame.to_parquet(path)),
    "xlsx": by_table("xlsx", lambda frame, path: frame.to_excel(path, index=False)),
    "json records": by_table("json", lambda frame, path: frame.to_json(path, orient="records")),
    "parts": by_parts,
    "from_edges": by_indices,
}


@pytest.mark.parametrize("reader", READERS)
def test_with_the_noisy_sums_held_fixed_two_datasets_give_the_same_bytes(reader, tmp_path):
    fixed = Mechanism(lambda sums: np.where(np.arange(len(sums)) == 1, 20, 0) * UNIT, 1.0)
    files = []
    for edges in DATASETS:
        with mock.patch("noah_jax.models.maxent.model.budget", lambda *_: [fixed] * 3):
            model = noah_jax.fit(
                jax.random.key(0), READERS[reader](edges, records_for(edges), tmp_path), "maxent", **PRIVATE
            )
        noah_jax.save_model(model, tmp_path / "model.npz")
        files.append((tmp_path / "model.npz").read_bytes())
    assert files[0] == files[1] and model.nodes.num_attributes > 0


@pytest.mark.parametrize("reader", ["xgi", "hypernetx", "hif", "xgi json", "hypergraphx", "ahorn"])
def test_a_member_with_an_empty_record_is_not_listed(reader, tmp_path):
    real = READERS[reader]([["p0", "guest"]], {**TABLE, "guest": {}}, tmp_path)
    with pytest.raises(InputError, match="such as 'guest'"):
        noah_jax.fit(jax.random.key(0), real, "maxent", **PRIVATE)


@pytest.mark.parametrize(
    ("out", "record"),
    [("s", "s/privacy.json"), ("s --parts=2", "s/privacy.json"), ("s.txt", "s.privacy.json"), ("s.json", "s.json")],
)
def test_every_form_of_a_private_sample_records_its_guarantee(noah, example, tmp_path, monkeypatch, out, record):
    monkeypatch.chdir(tmp_path)
    noah_jax.save_model(noah_jax.fit(jax.random.key(0), example, "maxent", **PRIVATE), "model.npz")
    assert noah("sample", "model.npz", *f"--out={out}".split())[0] == 0
    content = json.loads((tmp_path / record).read_text())
    found = content["metadata"]["noah_jax privacy"] if out.endswith("json") else content
    assert (found["epsilon"], found["delta"], found["protect"]) == (1, 1e-5, "hyperedges")
    assert noah_jax.read(out.split()[0]).num_edges > 0


@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 1e-9), (1.0, 1e-5), (8.0, 1e-3)])
def test_a_groups_loss_is_that_of_the_noise_that_is_added(example, epsilon, delta):
    """By integrating the difference of the two densities."""
    guarantee = Guarantee(epsilon, delta)
    shift = 3 * np.linalg.norm([1 / one.deviation for one in budget(guarantee, no_traits(example))])
    x = np.linspace(-12, 12 + shift, 400_001)
    gap = np.exp(-((x - shift) ** 2) / 2) - np.exp(guarantee.epsilon_of(3) - x**2 / 2)
    assert np.trapezoid(gap.clip(0), x) / np.sqrt(2 * np.pi) == pytest.approx(delta, rel=0.01)


def test_the_words_give_what_ten_and_fifty_hyperedges_lose(example):
    said = " ".join(privacy_sentences(noah_jax.fit(jax.random.key(0), example, "maxent", **PRIVATE), ""))
    assert "10 hyperedges is protected only at epsilon = 13.0, and one in 50 at 128." in said
