"""The fit that protects nodes: its bounds, what its files hold, and what its samples are like."""

import json
import math
import warnings
import zipfile
from collections import Counter

import jax
import numpy as np
import pandas
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import noah_jax
from experiments import node_audit
from experiments.node_audit import Taped, tape_of
from noah_jax import Hypergraph, InputError, InputWarning, convert
from noah_jax.data.ragged import Edges
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent.features import UNIT, counts_in
from noah_jax.models.maxent.node_privacy import estimates, sums
from noah_jax.models.maxent.node_privacy import release as node_release
from noah_jax.models.maxent.privacy.noise import Budget, Noisy, least_unlikely, settle_delta

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

KEY, GUARANTEE = jax.random.key(0), Guarantee(8, 1e-5, "nodes")
PRIVATE = {"epsilon": 8, "protect": "nodes"}
FLAGS = ["--model=maxent", "--epsilon=8", "--protect=nodes"]
WARDS = ["east", "north", "south", "west"]


def hospital(count=1500, seed=0):
    """Half of the meetings are within one ward, so two members have the same one 62.5% of the time."""
    rng = np.random.default_rng(seed)
    ward = rng.integers(4, size=count)
    table = pandas.DataFrame(
        {
            "node": [f"patient{at}" for at in range(count)],
            "ward": np.array(WARDS)[ward],
            "smokes": np.where(rng.random(count) < np.where(ward == 0, 0.7, 0.1), "yes", "no"),
            "age": np.where(rng.random(count) < 0.2, "", rng.integers(20, 91, count).astype(str)),
            "since": (np.datetime64("2020-01-01") + rng.integers(1000, size=count)).astype(str),
            "needs": [
                ";".join(rng.choice(["diet", "lift", "oxygen"], rng.integers(1, 3), replace=False)) for _ in ward
            ],
            "remark": [f"secret remark {at}" for at in range(count)],
        }
    )
    pools = [np.flatnonzero(ward == at) for at in range(4)] + [np.arange(count)] * 4
    edges = [rng.choice(pools[rng.integers(8)], rng.integers(2, 5), replace=False) for _ in range(2 * count)]
    return table, [table.node[edge].tolist() for edge in edges]


def saved(folder, table, edges):
    folder.mkdir(parents=True)
    table.to_csv(folder / "nodes.csv", index=False)
    (folder / "edges.txt").write_text("".join(",".join(edge) + "\n" for edge in edges))
    return folder


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return noah_jax.read(saved(tmp_path_factory.mktemp("real") / "data", *hospital()))


class Seeded(Budget):
    """Noise that is the same in every fit."""

    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.rng = np.random.default_rng(0)

    def noisy(self, sums, share):
        deviation = super().noisy(sums, share).deviation
        return Noisy(sums / UNIT + deviation * self.rng.normal(size=len(sums)), deviation)

    def best(self, scores, share):
        return int(scores.argmax())

    def quantile(self, values, candidates, below, share):
        return float(candidates[np.abs(candidates - np.quantile(values, below)).argmin()])

    def frequent(self, counts, most_keys, share):
        return {key: count for key, count in sorted(counts.items()) if count > 20}


@pytest.fixture(scope="module")
def model(real):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="error"):
        patch.setattr(node_release, "Budget", Seeded)
        return noah_jax.fit(KEY, real, "maxent", **PRIVATE)


# ----------------------------------------
# The bounds.


@given(seed=st.integers(0, 10**6), cap=st.sampled_from([1, 2.0, 7, 50]), num_ones=st.integers(1, 5))
def test_one_node_of_any_degree_moves_each_sum_by_at_most_its_bound(seed, cap, num_ones):
    rng, bound = np.random.default_rng(seed), sums.Bound(cap, num_ones)
    num_nodes, num_edges = rng.integers(2, 30), rng.choice([1, 2, 7, 50, 400])
    rows = rng.random((num_nodes, 6)) < rng.choice([0.1, 0.5, 1])
    rows[: rng.choice([0, num_nodes - 1])] = rng.random(6) < 0.5  # all others alike, which is the worst case
    members = rng.random((num_edges, num_nodes)) < rng.choice([0, 0.1, 0.9])
    members[:, -1] = rng.random(num_edges) < rng.choice([0.3, 1])  # up to a hub that is in every hyperedge
    groups, knots = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], bool), np.array([0, 0.7, 1, 2, 5, 40])
    views = sums.views_of(np.arange(6), groups, np.array([3.0, 3.0]), num_ones, rng.choice([0, 0.4, 1]))

    def all_sums(members, rows):
        edges, degrees = Edges.from_lists([np.flatnonzero(row) for row in members]).without_empty(), members.sum(0)
        weights, sparse = sums.weights_of(degrees, cap), csr_array(rows, dtype=float)
        return [
            counts_in(degrees, np.array([0, 1, 3, 9])),
            sums.holders(sparse, degrees, bound),
            sums.pairs(rows, bound),
            sums.bands(edges, weights, knots, cap),
            *(sums.leaning(edges, weights, sparse, np.eye(6), middle, bound) for middle in (0.5, 100)),
            *(sums.purity(edges, weights, sparse, views, middle, bound) for middle in (0.5, 3, np.inf)),
        ]

    for one, other in zip(all_sums(members, rows), all_sums(members[:, :-1], rows[:-1]), strict=True):
        assert np.linalg.norm(one - other) <= UNIT


def test_the_bound_of_the_purity_is_nearly_reached():
    """So the test above could fail. Holders of three levels are in large hyperedges where two thirds have each."""
    rows = np.vstack([np.tile(1 - np.eye(3), (30, 1)), np.ones(3)])
    bound, weights = sums.Bound(1, 3), np.ones(91)
    with_it, without = (
        sums.purity(Edges.from_lists([range(size)]), weights, csr_array(rows), np.eye(3), np.inf, bound)
        for size in (91, 90)
    )
    assert 0.75 < np.linalg.norm(with_it - without) / UNIT <= 1


ODD_CELLS = ["", "zebra", "1e300", "-3.5", "31/12/1999", "a;b;c;d;e;f", "[1, 2]", "yes", "007", "east"]


@settings(max_examples=8, phases=[Phase.generate])
@given(row=st.lists(st.sampled_from(ODD_CELLS), min_size=6, max_size=6), share=st.sampled_from([0, 0.1, 1]))
def test_no_row_moves_any_stage_of_a_release_by_more_than_a_unit(tmp_path_factory, row, share):
    """Such a row changes what the reader makes of whole columns."""
    (table, edges), folder = hospital(400), tmp_path_factory.mktemp("pair")
    joined = [[*edge, "guest"] if at < share * len(edges) else edge for at, edge in enumerate(edges)]
    more = pandas.concat([table, pandas.DataFrame([["guest", *row]], columns=table.columns)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("noah_jax.io.columns.encoding._MOSTLY_NUMBERS", 2)  # whose refusal is for the owner
        with_it, without = (
            noah_jax.read(saved(folder / name, *data)) for name, data in (("a", (more, joined)), ("b", (table, edges)))
        )
    loose = GUARANTEE._replace(epsilon=50)
    tape = tape_of(with_it, Taped(loose))
    assert {entry.kind for entry in tape} == {"noisy", "frequent", "quantile"}
    for one, other in zip(tape, tape_of(without, Taped(loose, replayed=tape)), strict=True):
        if one.kind == "noisy":
            assert np.linalg.norm(one.exact - other.exact) <= 1
            continue
        own, theirs = (
            Counter(entry.exact if one.kind == "frequent" else entry.exact.tolist()) for entry in (one, other)
        )
        assert not theirs - own and max((own - theirs).values(), default=0) <= 1 and len(own - theirs) <= one.bound


def test_a_node_takes_at_most_one_off_each_score_of_a_run():
    bits = np.random.default_rng(0).random((50, 9)) < 0.3
    with_it, without = (Hypergraph.from_edges([[0, 1]], rows) for rows in (bits, bits[:-1]))
    tape = tape_of(with_it, Taped(GUARANTEE))
    pairs = zip(tape, tape_of(without, Taped(GUARANTEE, replayed=tape)), strict=True)
    assert {gap for one, other in pairs if one.kind == "best" for gap in other.exact - one.exact} == {0, 1}


def test_a_hub_that_has_every_bit_of_a_run_stays_within_the_bounds():
    rng = np.random.default_rng(0)
    bits = np.column_stack([np.eye(5)[rng.integers(5, size=400)], rng.random((400, 6)) < 0.8])
    edges = [rng.choice(400, 2, replace=False).tolist() for _ in range(300)]
    without = Hypergraph.from_edges(edges, bits)
    with_it = Hypergraph.from_edges([[*edge, 400] for edge in edges] + [[400]] * 900, [*bits, [1] * 5 + [0] * 6])
    tape = tape_of(with_it, Taped(GUARANTEE))
    pairs = zip(tape, tape_of(without, Taped(GUARANTEE, replayed=tape)), strict=True)
    assert max(np.linalg.norm(one.exact - other.exact) for one, other in pairs if one.kind == "noisy") <= 1


def test_a_gap_is_refused_in_a_bare_matrix_and_changes_no_column_of_a_table(tmp_path):
    (tmp_path / "hyperedge.txt").write_text("0,1\n1,2,3\n")
    (tmp_path / "attribute.txt").write_text("1,0\n0,1\n1,1\n0,NA\n")
    with pytest.raises(InputError, match="only a table of nodes can have gaps"):
        noah_jax.fit(KEY, noah_jax.read(tmp_path), "maxent", **PRIVATE)
    table, edges = hospital(40)
    real = noah_jax.read(saved(tmp_path / "data", table.reset_index().drop(index=7), edges))
    assert "index" not in real.written.columns and "remark" in real.written.columns


def test_the_stages_together_keep_epsilon_and_delta(real):
    """By the bound of Canonne, Kamath and Steinke, on the costs that the deviations of the noise imply."""
    budget = Taped(GUARANTEE)
    whole, tape = budget.left, tape_of(real, budget)
    alpha = 1 + np.geomspace(1e-3, 1e3, 5000)
    delta = np.exp(
        (alpha - 1) * (alpha * whole - 8) + alpha * np.log1p(-1 / alpha) - np.log(alpha - 1),
        where=alpha < 9,
        out=np.ones(5000),
    ).min()
    assert 0.85e-5 < delta <= 0.9001e-5 and 0 <= budget.left < 1e-4 * whole
    assert (
        0.4 * whole < sum(1 / (2 * entry.result.deviation**2) for entry in tape if entry.kind == "noisy") < 0.7 * whole
    )


def test_the_noise_is_as_large_as_it_is_said_to_be():
    values, deviation = Budget(GUARANTEE, names_values=False).noisy(np.zeros(4000, np.int64), 0.25)
    assert values.std() == pytest.approx(deviation, rel=0.08)


@pytest.mark.parametrize(("scale", "chance"), [(0.3, 0.023), (1.0, 0.023), (5.7, 1e-6), (40.0, 1e-11)])
def test_the_threshold_is_the_least_that_the_exact_tail_allows(scale, chance):
    terms = {value: math.exp(-((value / scale) ** 2) / 2) for value in range(-2000, 2001)}

    def tail(least):
        return math.fsum(term for value, term in terms.items() if value >= least) / math.fsum(terms.values())

    least = least_unlikely(scale, chance)
    assert tail(least) <= chance < tail(least - 1)


def test_values_that_one_node_has_are_named_no_more_often_than_their_share_of_delta():
    """A tenth of δ is 0.02 here. OpenDP's threshold would let over twice as many pass."""
    budget = Budget(Guarantee(3, 0.2, "nodes"), names_values=True)
    named = budget.frequent({**{str(key): 1 for key in range(20_000)}, "common": 50}, 1, 0.3)
    assert "common" in named and 0 < len(named) - 1 < 0.023 * 20_000


@pytest.mark.parametrize(("count", "delta"), [(300, 1e-5), (5000, 1e-6), (200_000, 1e-8), (5 * 10**7, 1e-10)])
def test_delta_falls_with_the_people_and_a_larger_one_is_refused(count, delta):
    left = settle_delta(Guarantee(3, 1e-5, "nodes"), False, count)
    assert left == (pytest.approx(2.94), delta, "nodes") and settle_delta(left, True, count).delta == delta
    with pytest.raises(InputError, match=f"drop --delta, or give {delta:g} or less"):
        settle_delta(Guarantee(3, 1 / count, "nodes"), True, count)


def test_delta_does_not_tell_the_exact_count():
    found = [
        {settle_delta(GUARANTEE._replace(epsilon=1), False, count).delta for _ in range(40)} for count in (1000, 1001)
    ]
    assert found == [{1e-5, 1e-6}] * 2


def test_the_audit_fails_with_noise_and_succeeds_without(example):
    noisy, bare = (node_audit.audit(example, GUARANTEE._replace(epsilon=0.5), 28, share) for share in (1, 0))
    assert noisy["measured_epsilon"] <= 0.5 < bare["measured_epsilon"] and bare["accuracy"] == 1


# ----------------------------------------
# What the files hold.


def test_data_with_the_same_sums_gives_the_same_bytes(noah, tmp_path, monkeypatch):
    monkeypatch.setattr(node_release, "Budget", Seeded)
    table, edges = hospital(400)
    table.loc[:2, "ward"] = ["attic", "cellar", "roof"]
    other = table.assign(node=[str(9000 - 7 * at) for at in range(400)], remark=table.remark.str.upper())
    other.loc[:2, "ward"] = ["zoo", "zoo", "moon"]
    renamed = dict(zip(table.node, other.node, strict=True))
    twin = (
        other.sample(frac=1, random_state=0).iloc[:, ::-1],
        [[renamed[n] for n in edge[::-1]] for edge in edges[::-1]],
    )
    found = []
    for name, data in (("a", (table, edges)), ("b", twin)):
        folder = saved(tmp_path / name / "data", *data).parent
        assert noah("fit", folder / "data", *FLAGS, f"--out={folder}/out/model.npz")[0] == 0
        assert noah("sample", folder / "out/model.npz", f"--out={folder}/out/sample")[0] == 0
        found.append({file.name: file.read_bytes() for file in (folder / "out").rglob("*") if file.is_file()})
    assert found[0] == found[1] and {"model.npz", "nodes.csv", "privacy.json"} <= set(found[0])


def test_the_model_file_holds_no_node(real, tmp_path):
    noah_jax.save_model(noah_jax.fit(KEY, real, "maxent", **PRIVATE), tmp_path / "model.npz")
    with zipfile.ZipFile(tmp_path / "model.npz") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"east" in content and not any(word in content for word in (b"patient", b"secret", b"remark"))
    with np.load(tmp_path / "model.npz") as arrays:
        assert max(arrays[name].size for name in arrays if name != "header") < real.num_nodes / 2
    assert noah_jax.load_model(tmp_path / "model.npz").nodes.num_nodes == 0


@pytest.mark.parametrize("name", ["index", "level_0"])
def test_a_lone_column_with_the_name_of_an_index_leaves_no_value(tmp_path, name):
    table, edges = hospital(60)
    real = noah_jax.read(saved(tmp_path / "data", table[["node", "ward"]].rename(columns={"ward": name}), edges))
    with pytest.warns(InputWarning, match=f"left out '{name}'"):
        assert noah_jax.fit(KEY, real, "maxent", **PRIVATE).nodes.attribute_names == ()


def test_a_column_that_was_said_to_be_left_out_is_in_no_model(tmp_path):
    table, edges = hospital(400)
    table.loc[:150, "remark"] = "none"
    data = saved(tmp_path / "data", table[["node", "ward", "remark"]], edges)
    with pytest.raises(InputError, match=r"'remark' was left out.*--columns=ward$"):
        noah_jax.fit(KEY, noah_jax.read(data), "maxent", **PRIVATE)
    named = noah_jax.fit(KEY, noah_jax.read(data, columns=["remark"]), "maxent", **PRIVATE)
    assert named.nodes.attribute_names == ("remark=none", "remark=(other)")


def test_the_keys_of_records_are_secret_unless_they_are_declared(tmp_path):
    table, edges = hospital(300)
    nodes = [{"node": name, "attrs": {"ward": ward}} for name, ward in zip(table.node, table.ward, strict=True)]
    nodes[0]["attrs"]["has_hiv"] = "yes"
    pairs = [{"edge": number, "node": name} for number, edge in enumerate(edges) for name in edge]
    (path := tmp_path / "data.json").write_text(json.dumps({"nodes": nodes, "incidences": pairs}))
    real = noah_jax.read(path)
    for undeclared in (real, convert.from_xgi(convert.to_xgi(real, raw=True))):
        with pytest.raises(InputError, match=r"keys .* are data.*--columns"):
            noah_jax.fit(KEY, undeclared, "maxent", **PRIVATE)
    for declared, settings_ in ((noah_jax.read(path, columns=["ward"]), {}), (real, {"schema": {"ward": WARDS}})):
        model = noah_jax.fit(KEY, declared, "maxent", **PRIVATE, **settings_)
        assert [rule["column"] for rule in model.nodes.encoding] == ["ward"]


def test_a_node_with_two_bits_of_a_column_does_not_change_how_the_others_are_read():
    bits = np.eye(3)[np.arange(300) % 3][:, :2]  # a third of them have neither
    edges, names = [[at, at + 1, at + 2] for at in range(298)], ["dept=A", "dept=B"]
    with_it, without = (Hypergraph.from_edges(edges, rows, attribute_names=names) for rows in ([*bits, [1, 1]], bits))
    tape = tape_of(with_it, Taped(GUARANTEE))
    pairs = zip(tape, tape_of(without, Taped(GUARANTEE, replayed=tape)), strict=True)
    assert max(np.linalg.norm(one.exact - other.exact) for one, other in pairs if one.kind == "noisy") <= 1


def test_values_in_the_names_of_bits_are_secret_too():
    bits = np.eye(3, dtype=bool)[[0, 1] * 200 + [2]]
    real = Hypergraph.from_edges([[at, at + 1] for at in range(400)], bits, attribute_names=["x=a", "x=b", "x=rare"])
    assert noah_jax.fit(KEY, real, "maxent", **PRIVATE).nodes.attribute_names == ("x=a", "x=b", "x=(other)")


# ----------------------------------------
# The samples.


@pytest.fixture(scope="module")
def sample(model):
    return noah_jax.generate(KEY, model)


def test_a_sample_has_new_nodes_with_the_same_kinds_of_columns(real, sample):
    theirs, ours = ({column.name: column for column in one.columns} for one in (real, sample))
    assert {name: column.kind for name, column in ours.items()} == {name: c.kind for name, c in theirs.items()}
    assert set(sample.node_ids).isdisjoint(real.node_ids) and sample.num_nodes == pytest.approx(1500, rel=0.03)
    assert ours["age"].missing.mean() == pytest.approx(0.2, abs=0.04) and not ours["ward"].missing.any()
    assert np.nanquantile(ours["age"].values, [0.25, 0.5, 0.75]) == pytest.approx([37, 55, 73], abs=4)
    assert all(cell.isdecimal() for cell in ours["age"].cells)
    assert np.median(ours["since"].values) == pytest.approx(np.median(theirs["since"].values), abs=40)
    in_east = ours["ward"].values == "east"
    smokers = [ours["smokes"].values[where].mean() for where in (in_east, ~in_east)]
    assert smokers == pytest.approx([0.7, 0.1], abs=0.12)


def test_a_sample_has_the_planted_mixing_and_sizes(sample):
    ward = dict(zip(sample.node_ids, next(c for c in sample.columns if c.name == "ward").values, strict=True))
    alike = [ward[edge[0]] == ward[edge[1]] for edge in sample.edge_list() if len(edge) > 1]
    assert np.mean(alike) == pytest.approx(0.625, abs=0.06)
    assert sample.num_edges == pytest.approx(3000, rel=0.06) and sample.sizes.mean() == pytest.approx(3, rel=0.06)


def test_a_seed_repeats_and_another_gives_another_table(model, sample):
    again, other = (noah_jax.generate(key, model) for key in (KEY, jax.random.key(1)))
    assert again.edge_list() == sample.edge_list() and np.array_equal(again.attributes, sample.attributes)
    assert not np.array_equal(other.attributes, sample.attributes)


def test_the_commands(noah, model, real, tmp_path):
    noah_jax.save_model(model, path := tmp_path / "model.npz")
    noah_jax.write(real, tmp_path / "real")
    status, output, _ = noah("sample", path, "--num_nodes=300", f"--out={tmp_path}/small.txt")
    assert status == 0 and "You may share this sample. " in output and "table" not in output
    assert len(pandas.read_csv(tmp_path / "small.nodes.csv")) == 300
    assert json.loads((tmp_path / "small.privacy.json").read_text())["protect"] == "nodes"
    assert noah("evaluate", tmp_path / "real", tmp_path / "small.txt")[0] == 0
    for words in (
        ["sample", path, "--homophily=ward:0.5"],
        ["sample", path, f"--attributes={tmp_path}/real/nodes.csv"],
    ):
        assert "makes its own" in noah(*words, f"--out={tmp_path}/x.txt")[2]
    assert "no likelihood" in noah("score", path, tmp_path / "real")[2]


def test_a_run_reports_on_new_nodes(noah, tmp_path, monkeypatch):
    monkeypatch.setattr(node_release, "Budget", Seeded)
    data = saved(tmp_path / "data", *hospital(600))
    status, output, _ = noah("run", data, *FLAGS, "--samples=1", f"--out={tmp_path}/out")
    assert status == 0 and "hold no real node" in output and "node table" not in output
    assert json.loads((tmp_path / "out/metrics.json").read_text())["mixing_missed:ward"] < 0.5
    assert "patient" not in "".join(file.read_text() for file in (tmp_path / "out/generated").iterdir())
    assert "leaves none" in noah("run", data, *FLAGS, "--validate", f"--out={tmp_path}/out")[2]


def test_a_category_in_a_matrix_stays_one(monkeypatch):
    monkeypatch.setattr(node_release, "Budget", Seeded)
    rng = np.random.default_rng(0)
    bits = np.column_stack([rng.random(300) < 0.5, np.eye(5)[rng.integers(5, size=300)]])
    real = Hypergraph.from_edges([rng.choice(300, 3, replace=False) for _ in range(600)], bits)
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "maxent", **PRIVATE, sweeps=15))
    assert sample.attribute_names == real.attribute_names and (sample.attributes[:, 1:].sum(1) == 1).all()


@pytest.mark.parametrize("epsilon", [0.01, 1000])
@pytest.mark.parametrize("width", [0, 1, 40])
def test_tiny_data_gives_a_model_that_can_be_sampled(epsilon, width, tmp_path):
    real = Hypergraph.from_edges([[0, 1], [1, 2], [2]], np.random.default_rng(0).random((3, width)) < 0.5)
    with pytest.warns(InputWarning, match="mostly noise") if epsilon < 1 else warnings.catch_warnings():
        model = noah_jax.fit(KEY, real, "maxent", epsilon=epsilon, protect="nodes", sweeps=1)
    noah_jax.save_model(model, tmp_path / "model.npz")
    assert noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz"), 5, num_nodes=8).num_edges == 5


# ----------------------------------------
# What the user declares, and what is refused.


def test_a_public_schema_names_what_too_few_have(tmp_path):
    real = noah_jax.read(saved(tmp_path / "data", *hospital(40)), columns=["ward", "age"])
    schema = {"ward": [*WARDS, "annex"], "age": [18, 40, 65, 100]}
    (tmp_path / "schema.json").write_text(json.dumps(schema))
    for given_as in (schema, tmp_path / "schema.json"):
        model = noah_jax.fit(KEY, real, "maxent", epsilon=1, protect="nodes", schema=given_as)
        assert {"age>40", "age>65", "ward=annex", "ward=east"} <= set(model.nodes.attribute_names)
        assert json.loads(model.settings["schema"]) == schema
    for faulty, words in (({"wart": WARDS}, "'wart'"), ({"age": [3]}, "a list for each column")):
        with pytest.raises(InputError, match=words):
            noah_jax.fit(KEY, real, "maxent", **PRIVATE, schema=faulty)
    with pytest.raises(InputError, match="--protect=nodes"):
        noah_jax.fit(KEY, real, "maxent", epsilon=1, protect="hyperedges", schema=schema)


def test_epsilon_alone_explains_both_choices(example):
    with pytest.raises(InputError, match=r"people, --protect=nodes hides.*public.*--protect=hyperedges hides"):
        noah_jax.fit(KEY, example, "maxent", epsilon=1)


@pytest.mark.parametrize(("place", "count", "is_real"), [(20, 5, False), (-1, 5, False), (14, 20, True)])
def test_noise_in_a_far_bin_makes_up_no_hubs_but_real_ones_are_found(place, count, is_real):
    counts = np.zeros(len(estimates.BINS))
    counts[3:7], counts[place] = [20, 60, 40, 10], count
    assert (estimates.smoothed(Noisy(counts, 1.0)).quantile(0.99) >= estimates.BINS[place]) == is_real
    assert is_real or estimates.smoothed(Noisy(counts, 1.0)).values.max() < estimates.BINS[9]
