"""All that the model knows of the real hyperedges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.maxent.design import AnyArray, Design, make_design
from noah_jax.maxent.margins import Margins, margins_near
from noah_jax.maxent.sums import UNIT, feature_sums
from noah_jax.maxent.traits import Counter, Traits
from noah_jax.metrics.copying import count_repeats
from noah_jax.models.counts import counts_of

Sums = Float[AnyArray, " num_sums"]


class Goal(NamedTuple):
    design: Design
    targets: Sums  # of the clipped φ
    noise: Float[AnyArray, ""]  # the standard deviation in each target


class Summary(NamedTuple):
    margins: Margins
    traits: Traits
    goal: Goal
    distinct: bool = False  # whether no hyperedge repeats another; a private fit may not know


def exact_summary(real: Hypergraph, traits: Traits) -> Summary:
    design = make_design(real, traits, real.sizes)
    targets = feature_sums(edges_of(real), Counter(real, traits), design) / UNIT * design.radius
    goal = Goal(design, targets.astype(np.float32), np.float32(0))
    return Summary(Margins(**counts_of(real)), traits, goal, distinct=count_repeats(edges_of(real)) == 0)


def resized(
    rng: np.random.Generator, summary: Summary, degrees: Float[np.ndarray, " num_nodes"], num_edges: int
) -> Summary:
    """For another number of hyperedges, with degrees in proportion to the given ones."""
    sizes, (design, targets, noise) = np.sort(summary.margins.sizes), summary.goal
    evenly = ((np.arange(num_edges) + rng.random()) * len(sizes) / num_edges).astype(int)
    margins, growth = margins_near(rng, degrees, sizes.take(evenly, mode="clip")), np.float32(num_edges / len(sizes))
    return summary._replace(margins=margins, goal=Goal(design, growth * targets, growth * noise))
