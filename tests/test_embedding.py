"""What a JAX user builds on, for both models alike: padding, learnt attributes, a model from params, and errors."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import noah_jax
from noah_jax import Hypergraph, InputError, Sizes, noah_plus
from noah_jax.models.noah_plus import reference

KEY = jax.random.key(0)
MODULES = pytest.mark.parametrize("module", [noah_jax, noah_plus], ids=["noah", "noah-plus"])


def small(seed, num_nodes, num_edges):
    rng = np.random.default_rng(seed)
    edges = [rng.choice(num_nodes, rng.integers(1, 4 + seed), replace=False).tolist() for _ in range(num_edges)]
    return Hypergraph.from_edges(edges, rng.random((num_nodes, 3)) < 0.5)


def groups_for(module, real, index=0):
    """A core, which the third hypergraph lacks, or communities."""
    if module is noah_plus:
        return np.arange(real.num_nodes) % (2 + index)
    return noah_jax.split_core(KEY, real, rounds=1) if index < 2 else None


def shaken(params):
    return jax.tree.map(lambda leaf: leaf + 0.3 * np.cos(np.arange(leaf.size)).reshape(leaf.shape), params)


@MODULES
def test_padded_hypergraphs_stack_under_vmap_and_train_as_they_do_alone(module):
    reals, optimizer = [small(0, 12, 30), small(1, 20, 14), small(2, 9, 22)], optax.adam(0.05)
    batch = {"batch_size": 16} if module is noah_plus else {}
    prepared = [
        functools.partial(module.prepare, one, groups_for(module, one, at), **batch) for at, one in enumerate(reals)
    ]

    def trained(data):
        def step(state, key):
            state, info = module.fit_step(key, state, data, optimizer)
            return state, info.loss

        state, losses = jax.lax.scan(step, module.init(KEY, data, optimizer), jax.random.split(KEY, 4))
        return losses, module.sample(KEY, state.params, data.population, 200, 20)

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(own(pad_to=Sizes.of(*reals)) for own in prepared))
    losses, samples = jax.jit(jax.vmap(trained))(stacked)
    for at, own in enumerate(prepared):
        alone, sample = jax.jit(trained)(own())
        np.testing.assert_allclose(losses[at], alone, rtol=1e-3)
        assert samples.members[at].max() == reals[at].num_nodes - 1
        assert int(samples.mask[at].sum()) == pytest.approx(int(sample.mask.sum()), rel=0.15)


@MODULES
def test_padding_has_a_log_probability_of_zero(module):
    real = Hypergraph.from_edges([[0, 1], [2], [1, 3], [0, 3]], np.eye(4)[:, :2])
    found = []
    for pad_to in (None, Sizes(7, 6, 20, 3)):
        data = module.prepare(real, pad_to=pad_to)
        params = module.init(KEY, data, optax.sgd(1)).params
        found.append(jax.jit(module.log_prob)(*[KEY] * (module is noah_plus), params, data))
    np.testing.assert_allclose(found[1], [*found[0], 0, 0], rtol=1e-5)
    with pytest.raises(InputError, match=r"at least noah_jax.Sizes\(num_nodes=4, num_edges=4"):
        module.prepare(real, pad_to=Sizes(7, 3, 20, 3))


def test_padded_rows_of_noah_plus_have_the_probability_of_the_reference():
    real = small(0, 5, 20)
    data = noah_plus.prepare(real, groups_for(noah_plus, real))
    params = shaken(noah_plus.init(KEY, data, optax.sgd(1)).params)
    edges = [[3], [4, 0], *list(itertools.combinations(range(5), 3))[:3], [0, 1, 2, 3]]
    members = np.array([[-1] * (5 - len(edge)) + list(edge) for edge in edges])

    def log_probs(params):
        return noah_plus.log_prob_padded(KEY, params, data.population, members, members >= 0, 600)

    wanted = [reference.probability(params, data.population, edge) for edge in edges]
    np.testing.assert_allclose(np.exp(jax.jit(log_probs)(params)), wanted, rtol=0.05)
    slopes = jax.jit(jax.grad(lambda params: log_probs(params)[:-1].sum()))(params)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes)) and abs(slopes.likeness).max() > 0


def test_noah_plus_on_learnt_bits_is_noah_plus_on_those_bits():
    real = small(1, 10, 30)
    fixed, learnt = (noah_plus.prepare(real, groups_for(noah_plus, real), learnt_attributes=k) for k in (0, 3))
    params, loss = shaken(noah_plus.init(KEY, fixed, optax.sgd(1)).params), jax.jit(noah_plus.loss)
    same = learnt.with_attributes(real.attributes.astype(np.float32))
    assert float(loss(KEY, params, same)) == pytest.approx(float(loss(KEY, params, fixed)), rel=1e-5)
    with pytest.raises(InputError, match="with learnt_attributes"):
        fixed.with_attributes(real.attributes)


def test_an_encoder_finds_hidden_teams_through_noah_plus():
    rng, team = np.random.default_rng(0), np.arange(60) % 2
    edges = [rng.choice(np.flatnonzero(team == rng.integers(2)), 3, replace=False).tolist() for _ in range(400)]
    inputs = np.column_stack([2 * team - 1, rng.normal(size=(60, 3))]).astype(np.float32)
    data = noah_plus.prepare(Hypergraph.from_edges(edges, np.zeros((60, 1))), learnt_attributes=1)
    optimizer = noah_plus.make_optimizer(200)

    def encoder(weights):
        return jax.nn.sigmoid(inputs @ weights)

    def step(state, key):
        return noah_plus.fit_step(key, state, data, optimizer, encoder=encoder)

    state = noah_plus.init(KEY, data, optimizer, encoder_params=0.3 * jax.random.normal(KEY, (4, 1)))
    _, weights = jax.lax.scan(step, state, jax.random.split(KEY, 200))[0].params
    assert np.mean((encoder(weights)[:, 0] > 0.5) == team) in (0, 1)


@MODULES
@pytest.mark.parametrize("affinity", ["binary", "native"])
def test_own_params_make_a_model_that_generates_and_is_saved(module, affinity, example, tmp_path):
    groups = groups_for(module, example)
    data = module.prepare(example, groups, affinity=affinity)
    params = shaken(module.init(KEY, data, optax.sgd(1)).params)
    pack = functools.partial(noah_plus.pack, KEY) if module is noah_plus else noah_jax.pack
    noah_jax.save_model(model := pack(params, example, groups, affinity=affinity), tmp_path / "own.npz")
    loaded = noah_jax.load_model(tmp_path / "own.npz")
    assert jax.tree.all(jax.tree.map(np.array_equal, module.unpack(loaded), (params, data.population)))
    assert noah_jax.generate(KEY, loaded).edge_list() == noah_jax.generate(KEY, model).edge_list()
    with pytest.raises(InputError, match="give pack what you gave prepare"):
        pack(params, example, affinity=affinity)


@MODULES
def test_a_wrong_argument_is_named(module, example):
    other, optimizer = noah_plus if module is noah_jax else noah_jax, optax.adam(0.1)
    data, foreign = module.prepare(example), other.prepare(example)
    state = module.init(KEY, data, optimizer)
    calls = {
        "data is a Hypergraph": lambda: module.init(KEY, example, optimizer),
        "state is a .*Params": lambda: module.fit_step(KEY, state.params, data, optimizer),
        "params is a .*Params": lambda: other.fit_step(KEY, state, foreign, optimizer),
        "population is a .*Data": lambda: module.sample(KEY, state.params, data, 5, 5),
        "params is a State": lambda: module.sample(KEY, state, data.population, 5, 5),
        "model is a Hypergraph": lambda: module.unpack(example),
        "hypergraph is a list": lambda: noah_jax.fit(KEY, [[0, 1]]),
        "give init encoder_params": lambda: module.fit_step(KEY, state, data, optimizer, encoder=jax.nn.sigmoid),
        "count your steps": lambda: noah_jax.has_converged(state),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()


def test_a_warning_points_at_the_callers_line(example):
    with pytest.warns(noah_jax.InputWarning, match="no setting rounds") as caught:
        noah_jax.fit(KEY, example, "hypercl", rounds=2)
    assert caught[0].filename == __file__
