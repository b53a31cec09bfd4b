"""What the docstrings' examples can use."""

import functools

import jax
import jax.numpy as jnp
import optax
import pytest

import noah_jax


@functools.cache
def example_names() -> dict[str, object]:
    from noah_jax import convert, noah_plus, plots

    key, real, optimizer = jax.random.key(0), noah_jax.example(), optax.adam(0.01)
    data, plus_data = noah_jax.prepare(real, noah_jax.split_core(key, real)), noah_plus.prepare(real)
    modules = {module.__name__.split(".")[-1]: module for module in (jax, optax, noah_jax, convert, noah_plus, plots)}
    states = {"state": noah_jax.init(key, data, optimizer), "plus_state": noah_plus.init(key, plus_data, optimizer)}
    inputs = {"key": key, "real": real, "optimizer": optimizer, "data": data, "plus_data": plus_data}
    models = {"model": noah_jax.fit(key, real), "plus_model": noah_jax.fit(key, real, "noah-plus", steps=20)}
    return {"jnp": jnp, "completer": noah_jax.fit_completer(key, real), **modules, **states, **inputs, **models}


@pytest.fixture(autouse=True)
def names_for_doctests(request: pytest.FixtureRequest) -> None:
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.getfixturevalue("doctest_namespace").update(example_names())
