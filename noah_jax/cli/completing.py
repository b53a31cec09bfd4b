"""The command that names the missing members of groups: ``complete``."""

import sys
from pathlib import Path

import jax

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, printable
from noah_jax.io.escapes import escaped
from noah_jax.io.node_finder import NodeFinder
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read, read_groups
from noah_jax.jobs.complete import Completer, answers, fit_completer
from noah_jax.report.text import paragraph, to_json

# With fewer, a mean reciprocal rank of 0.3 is uncertain by a fifth of itself or more.
_FEW_UNSEEN = 30


def complete(values: Flags, data: str, groups_file: str | None = None) -> None:
    if bool(values.members) == (groups_file is not None):
        raise InputError("ask either about a file of GROUPS, one on each line, or about one group with --members=a,b")
    real = read(data, **read_options(values))
    if groups_file is None:
        groups = Edges.from_lists([NodeFinder(real.node_ids).known(values.members, lambda _: "--members")]).as_sets()
    else:
        groups = read_groups(real, Path(groups_file), ReadOptions(encoding=values.encoding, padding=values.padding))
    completer = fit_completer(jax.random.key(values.seed), real)
    rows = (
        {"group": number, "rank": rank, "node": node, "probability": probability}
        for number, answer in enumerate(answers(completer, groups, values.top), 1)
        for rank, (node, probability) in enumerate(answer.items(), 1)
    )
    if values.json:
        accuracies = {"network": completer.network._asdict(), "walk": completer.walk._asdict()}
        trust = {"num_unseen": completer.num_unseen, "uses_walk": completer.uses_walk}
        print(to_json({**accuracies, **trust, "answers": list(rows)}))
        return
    print("group", "rank", "node", "probability", sep="\t")
    for row in rows:
        print(row["group"], row["rank"], escaped(printable(str(row["node"]))), f"{row['probability']:.3g}", sep="\t")
    sys.stdout.flush()
    print(paragraph(_how_far_to_trust(completer)), file=sys.stderr)


def _how_far_to_trust(completer: Completer) -> list[str]:
    network, walk = (f"MRR {own.mrr:.2f}, hits@10 {own.hits_at_10:.0%}" for own in (completer.network, completer.walk))
    return [
        f"Tested by hiding a member of {completer.num_unseen:,} hyperedges, each unseen in turn:",
        f"the network gets {network}; a random walk gets {walk}.",
        f"So the answers are the {'walk' if completer.uses_walk else 'network'}'s.",
        "MRR is the mean of 1 / that member's rank, and hits@10 is how often it is among the first ten.",
        *["So few hyperedges give only a rough idea."] * (completer.num_unseen < _FEW_UNSEEN),
    ]
