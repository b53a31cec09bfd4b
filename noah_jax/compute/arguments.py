"""A wrong argument to a public function gets a message that names it, and says where the right one comes from."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from noah_jax.errors import InputError

Arguments = ParamSpec("Arguments")
ResultT = TypeVar("ResultT")

_SOURCES = {
    "Hypergraph": "read or Hypergraph.from_edges",
    "Model": "fit, load_model or pack",
    "Completer": "fit_completer",
    "State": "init",
    "NoahData": "noah_jax.prepare",
    "Params": "noah_jax.unpack, or take NoAH's state.params",
    "Population": "noah_jax.unpack, or take NoAH's data.population",
    "PlusData": "noah_plus.prepare",
    "PlusParams": "noah_plus.unpack, or take NoAH-plus's state.params",
    "PlusPopulation": "noah_plus.unpack, or take NoAH-plus's data.population",
    "Matching": "noah_plus.prepare_matching",
}


def with_checked_types(function: Callable[Arguments, ResultT]) -> Callable[Arguments, ResultT]:
    """Holds the arguments to their annotations, where those are classes of ours."""
    signature = inspect.signature(function)
    kinds = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    kinds = {name: kind for name, kind in kinds.items() if getattr(kind, "__name__", "") in _SOURCES}

    @functools.wraps(function)
    def checking(*arguments: Arguments.args, **options: Arguments.kwargs) -> ResultT:
        for name, value in signature.bind_partial(*arguments, **options).arguments.items():
            if name in kinds and not isinstance(value, kinds[name]):
                call = f"{function.__name__}({', '.join(list(signature.parameters)[: len(arguments) + 1])}, …)"
                wanted = f"get a {kinds[name].__name__} from {_SOURCES[kinds[name].__name__]}"
                raise InputError(f"in {call}, {name} is a {type(value).__name__}; {wanted}")
        return function(*arguments, **options)

    return checking
