"""The benchmark's part `shortcuts`: what each path gains that is chosen by the data's size or by the device.

A shortcut is timed on data that takes it, and again with the constant or the test that chooses it switched off.
"""

import contextlib
import functools
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
import optax
from absl import flags

import noah_jax
from experiments import common, synthetic
from noah_jax import noah_plus

Timed = Callable[[], Any]

HIGH_SCHOOL, BAR = "contact_highschool", "reviews_vegasbar"
RESTAURANT, CORA, WALMART = "reviews_madisonrestaurant", "cora_coauth", "walmart_trips"
AIRLINES, DRUGS = "typed/airline_airports", "typed/ndc_classes"
TYPED_COLUMNS = "synthetic, numbers and categories"
MANY_NUMBERS, MANY_TEAMS = "synthetic, 100 numbers", "synthetic, 500 communities"
MANY_MEMBERSHIPS = "synthetic, 15 million memberships"
_SYNTHETIC = {
    MANY_MEMBERSHIPS: lambda: synthetic.one_hot(600_000, 3_000_000),
    TYPED_COLUMNS: lambda: synthetic.typed_columns(20_000, 20_000),
    MANY_NUMBERS: lambda: synthetic.many_numbers(500, 1000, 100),
    MANY_TEAMS: lambda: synthetic.many_teams(500, 30_000),
}
_NEVER = 2**62
# Quick work gets more turns, until it has had this long.
_LEAST_TURNS, _SECONDS_PER_SHORTCUT = 3, 3.0


class Work(NamedTuple):
    """What is timed. Each method does the set-up, and returns the call to time."""

    dataset: str
    model: str = "noah"
    affinity: str = "binary"
    num_edges: int | None = None
    steps: int | None = None

    def step(self) -> Timed:
        real, optimizer = _data(self.dataset), optax.adam(0.01)
        module: Any = noah_jax if self.model == "noah" else noah_plus
        labels = (noah_jax.split_core if self.model == "noah" else noah_plus.find_communities)(_key(), real)
        data = module.prepare(real, labels, affinity=self.affinity)
        one_step = jax.jit(functools.partial(module.fit_step, optimizer=optimizer))
        return functools.partial(one_step, _key(), module.init(_key(), data, optimizer), data)

    def fit(self) -> Timed:
        """Every fit compiles its own program, so this time includes the compiling."""
        settings: dict[str, Any] = {"steps": self.steps, "patience": 0} if self.steps else {}
        return functools.partial(noah_jax.fit, _key(), _data(self.dataset), affinity=self.affinity, **settings)

    def sampling(self) -> Timed:
        return functools.partial(noah_jax.generate, _key(), _fitted(*self[:3]), self.num_edges)

    def core_split(self) -> Timed:
        return functools.partial(noah_jax.split_core, _key(), _data(self.dataset))

    def measures(self) -> Timed:
        return functools.partial(noah_jax.evaluate, _data(self.dataset), _data(self.dataset))

    def effects(self) -> Timed:
        return functools.partial(noah_jax.associations, _data(self.dataset))


class Shortcut(NamedTuple):
    description: str
    switch: str  # a constant or a function, by its path below `noah_jax`
    off: Any  # the value that turns the shortcut off
    work: Work
    timed: Callable[[Work], Timed]


SHORTCUTS = {
    "settling": Shortcut(
        "A hitting set settles many hyperedges at once.",
        "models.noah.core._FEW_ROWS",
        _NEVER,
        Work(WALMART),
        Work.core_split,
    ),
    "one_block": Shortcut(
        "A single block of hyperedges is not computed again for the gradient.",
        "compute.devices._is_single",
        lambda _: False,
        Work(BAR, steps=6000),
        Work.fit,
    ),
    "rare_attributes": Shortcut(
        "Rare attributes are matched through a list.",
        "affinities.tables._DENSE_MATCH_SHARE",
        0,
        Work(CORA),
        Work.step,
    ),
    "by_rows": Shortcut(
        "An affinity is evaluated on the rows, where they are fewer than the levels.",
        "affinities.terms.has_fewer_rows_than_levels",
        lambda _: False,
        Work(DRUGS, affinity="latent"),
        Work.step,
    ),
    "one_hot_levels": Shortcut(
        "Few levels reach the nodes through a matrix product.",
        "affinities.terms._MAX_LEVELS_BY_PRODUCT",
        0,
        Work(MANY_NUMBERS, affinity="native", steps=5),
        Work.fit,
    ),
    "bins": Shortcut(
        "Many patterns are drawn through bins.",
        "models.noah.bins.MAX_UNBINNED_PATTERNS",
        _NEVER,
        Work(TYPED_COLUMNS, affinity="native"),
        Work.sampling,
    ),
    "level_tables": Shortcut(
        "The factors of few levels are looked up in a table.",
        "models.noah.factors._MAX_TABLE_LEVELS",
        0,
        Work(AIRLINES, affinity="native", num_edges=5000),
        Work.sampling,
    ),
    "short_chunk": Shortcut(
        "A short request is drawn in a short chunk.",
        "models.noah.stream._SHORT_CHUNK",
        8192,
        Work(HIGH_SCHOOL, num_edges=100),
        Work.sampling,
    ),
    "factorised": Shortcut(
        "NoAH-plus sums over many strata as patterns times communities.",
        "models.noah_plus.step.is_worth_factorising",
        lambda _: False,
        Work(WALMART, "noah-plus"),
        Work.step,
    ),
    "strata_table": Shortcut(
        "Strata are a whole table, where few of its entries are empty.",
        "models.noah_plus.matching.sum_trees.MOST_EMPTY_STRATA",
        0,
        Work(WALMART, "noah-plus"),
        Work.sampling,
    ),
    "strata_list": Shortcut(
        "Strata are a list, where most of that table would be empty.",
        "models.noah_plus.matching.sum_trees.MOST_EMPTY_STRATA",
        _NEVER,
        Work(MANY_TEAMS, "noah-plus"),
        Work.sampling,
    ),
    "listed_attributes": Shortcut(
        "On a CPU, degree matching lists the attributes of sparse patterns.",
        "models.noah_plus.matching.layout._LEAST_LISTED_ATTRIBUTES",
        _NEVER,
        Work(CORA, "noah-plus"),
        Work.sampling,
    ),
    "shared_scores": Shortcut(
        "Where scores are costly, several draws share them.",
        "models.noah_plus.matching.layout._COSTLY_WIDTH",
        _NEVER,
        Work(CORA, "noah-plus"),
        Work.sampling,
    ),
    "two_picks": Shortcut(
        "A pick among many weights takes two short steps.",
        "compute.numerics._LONGEST_SINGLE_PICK",
        _NEVER,
        Work(CORA, "noah-plus"),
        Work.sampling,
    ),
    "compiled_product": Shortcut(
        "The measures of many nodes use 32 bits and a compiled product.",
        "metrics.gram.MANY_NODES",
        _NEVER,
        Work(MANY_MEMBERSHIPS),
        Work.measures,
    ),
    "marks": Shortcut(
        "Small codes are renumbered without sorting.",
        "data.ragged.MOST_MARKS_PER_CODE",
        0,
        Work(MANY_MEMBERSHIPS),
        Work.effects,
    ),
    "profile_table": Shortcut(
        "The regression lists all pairs of few classes.",
        "effects.pair_sums.Classes._suits_table",
        lambda _: False,
        Work(RESTAURANT),
        Work.effects,
    ),
}


def compare(chosen: Collection[str] | None) -> Iterator[dict[str, Any]]:
    """A compiled program has its switches built in, so each side has a process of its own. The two take turns."""
    spawn = multiprocessing.get_context("spawn")
    words = ["worker", *flags.FLAGS.flags_into_string().splitlines()]
    with ProcessPoolExecutor(1, spawn) as with_it, ProcessPoolExecutor(1, spawn) as without:
        for name in chosen or SHORTCUTS:
            shortcut = SHORTCUTS[name]
            dataset = shortcut.work.dataset
            if dataset not in _SYNTHETIC and not common.is_present(dataset):
                continue
            print(f"timing {name}", file=sys.stderr, flush=True)
            for started in [with_it.submit(_set_up, words, name, False), without.submit(_set_up, words, name, True)]:
                started.result()
            times: list[list[float]] = []
            while len(times) < _LEAST_TURNS or np.sum(times) < _SECONDS_PER_SHORTCUT:
                times.append([worker.submit(_time_once).result() for worker in (with_it, without)])
            on, off = np.array(times).T
            yield {
                "shortcut": name,
                "description": shortcut.description,
                "timed": shortcut.timed.__name__.replace("_", " "),
                "dataset": dataset,
                "ms": 1e3 * np.median(on),
                "ratio": np.median(off / on),
            }


# A worker's patch, and the call that it times.
_patches = contextlib.ExitStack()
_calls: list[Timed] = []


def _set_up(words: list[str], name: str, is_off: bool) -> None:
    flags.FLAGS(words, known_only=True)
    warnings.simplefilter("ignore")
    shortcut = SHORTCUTS[name]
    _patches.close()
    if shortcut.timed is Work.sampling:
        _fitted(*shortcut.work[:3])  # before the patch, so that both sides have the same model
    if is_off:
        _patches.enter_context(mock.patch(f"noah_jax.{shortcut.switch}", shortcut.off))
    jax.clear_caches()
    _calls[:] = [shortcut.timed(shortcut.work)]
    _time_once()


def _time_once() -> float:
    began = time.perf_counter()
    jax.block_until_ready(_calls[0]())
    return time.perf_counter() - began


@functools.lru_cache(maxsize=2)
def _data(name: str) -> noah_jax.Hypergraph:
    return _SYNTHETIC[name]() if name in _SYNTHETIC else common.load(name)


@functools.cache
def _fitted(dataset: str, model: str, affinity: str) -> noah_jax.Model:
    return noah_jax.fit(_key(), _data(dataset), model, affinity=affinity, steps=40)


def _key() -> jax.Array:
    return jax.random.key(common.SEED.value)
