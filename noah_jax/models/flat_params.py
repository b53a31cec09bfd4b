"""Between a model's tree of params and the flat, named arrays that a `Model` holds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from noah_jax.affinities.terms import Term, as_arrays, from_arrays


class ParamTypes(NamedTuple):
    """The two named tuples in which a model with affinities has its params.

    Attributes:
        plain: has only arrays, and serves a model without terms.
        typed: goes on with three fields, each of which has an entry for every term. The first two are its *fits*,
            which are two sets of the affinity's params, such as the core's and the fringe's. The last is its embedding.
        group_fit: the fit whose source is a group of nodes and not a single one, if there is such a fit.
    """

    plain: Any
    typed: Any
    group_fit: str | None = None

    @property
    def term_fields(self) -> tuple[str, ...]:
        return self.typed._fields[len(self.plain._fields) :]

    @property
    def fits(self) -> tuple[str, ...]:
        return self.term_fields[:-1]

    def read(self, arrays: Mapping[str, np.ndarray], terms: Sequence[Term]) -> Any:
        params = self.plain._make(arrays[name] for name in self.plain._fields)
        if not terms:
            return params
        return self.typed(*params, *(from_arrays(field, terms, arrays) for field in self.term_fields))

    def flatten(self, params: Any) -> dict[str, Any]:
        arrays = self.typed(*params)._asdict()
        for field in self.term_fields:
            arrays |= as_arrays(field, arrays.pop(field))
        return arrays
