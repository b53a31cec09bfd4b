"""The benchmark's part `shortcuts`: what each path gains that is chosen by the data's size or by the device.

A shortcut is timed on data that takes it, and again with the constant or the test that chooses it switched off.
"""

import contextlib
import functools
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
import numpy as np
from absl import flags
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import optax

import noah_jax
from experiments import common, synthetic
from noah_jax import noah_plus
from noah_jax.jobs.samples import generate_many

Timed = Callable[[], Any]

_SYNTHETIC = {
    "synthetic, one category": lambda: synthetic.one_hot(600_000, 600_000),
    "synthetic, distinct patterns": lambda: synthetic.all_distinct(12_000, 4000),
    "synthetic, numbers and categories": lambda: synthetic.typed_columns(20_000, 20_000),
}
_NEVER = 2**62
_LEAST_TURNS, _SECONDS_PER_SHORTCUT = 3, 3.0


@functools.lru_cache(maxsize=2)
def _data(name: str) -> noah_jax.Hypergraph:
    return _SYNTHETIC[name]() if name in _SYNTHETIC else common.load(name)


@functools.cache
def _model(name: str, model: str, affinity: str) -> noah_jax.Model:
    return noah_jax.fit(_key(), _data(name), model, affinity=affinity, steps=40)


def _key() -> jax.Array:
    return jax.random.key(common.SEED.value)


def step(name: str, affinity: str = "binary", module: Any = noah_jax) -> Timed:
    real, optimizer = _data(name), optax.adam(0.01)
    labels = (noah_jax.split_core if module is noah_jax else noah_plus.find_communities)(_key(), real)
    data = module.prepare(real, labels, affinity=affinity)
    one_step = jax.jit(functools.partial(module.fit_step, optimizer=optimizer))
    return functools.partial(one_step, _key(), module.init(_key(), data, optimizer), data)


def fit(name: str, **settings: Any) -> Timed:
    """Every fit compiles its own program, so this time includes the compiling."""
    return functools.partial(noah_jax.fit, _key(), _data(name), **settings)


def sampling(name: str, num_edges: int | None = None, model: str = "noah", affinity: str = "binary") -> Timed:
    return functools.partial(noah_jax.generate, _key(), _model(name, model, affinity), num_edges)


def matching(name: str, num_edges: int | None = None, affinity: str = "binary") -> Timed:
    return sampling(name, num_edges, "noah-plus", affinity)


def five_samples(name: str) -> Timed:
    return functools.partial(generate_many, list(jax.random.split(_key(), 5)), _model(name, "noah-plus", "binary"))


def core_split(name: str) -> Timed:
    return functools.partial(noah_jax.split_core, _key(), _data(name))


def measures(name: str) -> Timed:
    return functools.partial(noah_jax.evaluate, _data(name), _data(name))


def effects(name: str) -> Timed:
    return functools.partial(noah_jax.associations, _data(name))


def spectrum(name: str) -> Timed:
    from noah_jax.metrics.spectrum import largest_singular_values

    return functools.partial(largest_singular_values, noah_jax.convert.to_incidence(_data(name)), 50)


class Shortcut(NamedTuple):
    switch: str  # a constant or a function, by its path below `noah_jax`
    off: Any  # the value that turns the shortcut off
    work: Callable[[str], Timed]
    dataset: str


def _with(work: Callable[..., Timed], **options: Any) -> Callable[[str], Timed]:
    return functools.partial(work, **options)


W, HS, BAR, CORA, AIR, WAL = (
    "contact_workspace",
    "contact_highschool",
    "reviews_vegasbar",
    "cora_coauth",
    "typed/airline_airports",
    "walmart_trips",
)
ONE, DIS, TYP = _SYNTHETIC
SHORTCUTS = {
    "dense patterns hs": Shortcut("models.noah.layout.blocks._MAX_DENSE_PATTERNS", 0, step, HS),
    "dense patterns wal": Shortcut("models.noah.layout.blocks._MAX_DENSE_PATTERNS", 0, step, WAL),
    "mix air": Shortcut("models.noah.layout.blocks._ENTRIES_PER_MEMBERSHIP", 0, _with(step, affinity="native"), AIR),
    "rare": Shortcut("affinities.tables._DENSE_MATCH_SHARE", 0, step, CORA),
    "sparse": Shortcut("data.patterns._SPARSE_SHARE", 0, _with(sampling, num_edges=4000), CORA),
    "pairwise": Shortcut("models.noah.penalties._MAX_PAIRWISE", 0, step, W),
    "pairwise fit": Shortcut("models.noah.penalties._MAX_PAIRWISE", 0, fit, W),
    "one thread": Shortcut("models.noah.core_split._FEW_EDGES", 0, core_split, HS),
    "two threads": Shortcut("models.noah.core_split._FEW_EDGES", _NEVER, core_split, WAL),
    "settle": Shortcut("models.noah.core_split._FEW_ROWS", _NEVER, core_split, WAL),
    "little": Shortcut("models.noah.adapter.fitting._ENTRIES_FOR_SOME", 0, fit, W),
    "full": Shortcut("models.noah.adapter.fitting._ENTRIES_FOR_FULL", _NEVER, _with(fit, steps=3000, patience=0), HS),
    "some": Shortcut("models.noah.adapter.fitting._ENTRIES_FOR_FULL", 0, fit, BAR),
    "bins": Shortcut(
        "models.noah.sampling.pilot.MAX_UNBINNED_PATTERNS", _NEVER, _with(sampling, affinity="native"), TYP
    ),
    "share": Shortcut("models.noah.sampler.can_share_factors", lambda *_: False, _with(sampling, num_edges=50000), BAR),
    "level tables": Shortcut(
        "models.noah.sampling.factors._MAX_TABLE_LEVELS", 0, _with(sampling, num_edges=5000, affinity="native"), AIR
    ),
    "direct": Shortcut(
        "affinities.terms.has_fewer_rows_than_levels",
        lambda _: False,
        _with(step, affinity="latent"),
        "typed/ndc_classes",
    ),
    "by levels": Shortcut(
        "affinities.terms.has_fewer_rows_than_levels", lambda _: True, _with(step, affinity="native"), AIR
    ),
    "spread": Shortcut(
        "affinities.terms._MAX_LEVELS_BY_PRODUCT", 0, _with(step, affinity="native"), "typed/coraml_cite"
    ),
    "short chunk": Shortcut("models.noah.sampling.stream._SHORT_CHUNK", 8192, sampling, W),
    "one block": Shortcut("training.devices._ONE", 0, step, BAR),
    "two picks": Shortcut("base.numerics._LONGEST_SINGLE_PICK", _NEVER, matching, CORA),
    "factorised": Shortcut(
        "models.noah_plus.step.is_worth_factorising", lambda _: False, _with(step, module=noah_plus), WAL
    ),
    "draws": Shortcut(
        "models.noah_plus.matching.prepare._COSTLY_WIDTH", _NEVER, _with(matching, affinity="native"), AIR
    ),
    "strata table": Shortcut(
        "models.noah_plus.matching.urn.MOST_EMPTY_STRATA", 0, _with(matching, affinity="native"), AIR
    ),
    "strata table wal": Shortcut("models.noah_plus.matching.urn.MOST_EMPTY_STRATA", 0, matching, WAL),
    "strata list": Shortcut("models.noah_plus.matching.urn.MOST_EMPTY_STRATA", _NEVER, matching, CORA),
    "runs at once": Shortcut(
        "models.noah_plus.matching.stream._MANY_MEMBERSHIPS", _NEVER, _with(matching, num_edges=1_000_000), W
    ),
    "no vmap": Shortcut("models.noah_plus.matching.stream._ONE", 0, matching, BAR),
    "samples one thread": Shortcut("jobs.generate._FEW_MEMBERSHIPS", 0, five_samples, W),
    "row sums": Shortcut("metrics.row_sums.LARGE_BYTES", _NEVER, measures, ONE),
    "float32": Shortcut("metrics.interplay.MANY_ROWS", _NEVER, measures, ONE),
    "blocks": Shortcut("metrics.interplay._FEW_BLOCKS", _NEVER, measures, CORA),
    "equal lengths": Shortcut("metrics.distances._PAIRS", False, measures, WAL),
    "marks": Shortcut("data.ragged._MOST_MARKS_PER_CODE", 0, effects, CORA),
    "dense solve": Shortcut("metrics.association.groups._MOST_SOLVED_DENSELY", 0, effects, CORA),
    "profile table": Shortcut("metrics.association.pair_sums.Classes._suits_table", lambda _: False, effects, BAR),
    "spectrum": Shortcut("metrics.spectrum._SMALL_RANK", 0, spectrum, HS),
}


def compare(chosen: Collection[str] | None) -> Iterator[dict[str, Any]]:
    """A compiled program has its switches built in, so each side has a process of its own. The two take turns."""
    spawn, words = multiprocessing.get_context("spawn"), ["worker", *flags.FLAGS.flags_into_string().splitlines()]
    with ProcessPoolExecutor(1, spawn) as with_it, ProcessPoolExecutor(1, spawn) as without:
        for label, shortcut in SHORTCUTS.items():
            if label not in (chosen or SHORTCUTS):
                continue
            if shortcut.dataset not in _SYNTHETIC and not common.is_present(shortcut.dataset):
                continue
            for started in [with_it.submit(_set_up, words, label, False), without.submit(_set_up, words, label, True)]:
                started.result()
            times = list[list[float]]()
            while len(times) < _LEAST_TURNS or np.sum(times) < _SECONDS_PER_SHORTCUT:
                times.append([worker.submit(_time_once).result() for worker in (with_it, without)])
            on, off = np.array(times).T
            row = {"shortcut": label, "dataset": shortcut.dataset, "ms": 1e3 * np.median(on), "ratio": np.median(off / on)}
            print(row, file=sys.stderr, flush=True)
            yield row


# A worker's patch, and the work that it times.
_patches, _work = contextlib.ExitStack(), list[Timed]()


def _set_up(words: list[str], label: str, is_off: bool) -> None:
    flags.FLAGS(words, known_only=True)
    warnings.simplefilter("ignore")
    shortcut = SHORTCUTS[label]
    _patches.close()
    timed = shortcut.work  # any model is fitted with the shortcut on, so that both sides have the same one
    shortcut.work(shortcut.dataset) if getattr(timed, "func", timed) in (sampling, matching, five_samples) else None
    if is_off:
        _patches.enter_context(mock.patch(f"noah_jax.{shortcut.switch}", shortcut.off))
    jax.clear_caches()
    _work[:] = [shortcut.work(shortcut.dataset)]
    _time_once()


def _time_once() -> float:
    began = time.perf_counter()
    jax.block_until_ready(_work[0]())
    return time.perf_counter() - began
