"""What draws nodes together, in words and as a table, for the terminal and the page alike."""

import math

from noah_jax.effects.associations import Associations, Effect, holding_after_holm
from noah_jax.errors import listing
from noah_jax.report.text import format_measure

_MOST_NAMED = 3  # in the headline, which has a sentence for each
# An end of an interval that lies this far from the ratio is one that the data cannot set.
_OPEN = 1e5


def headline(found: Associations, most: int) -> str:
    """The largest effects in the table of ``most`` columns that hold after the correction for the number tested."""
    effects = found.effects()
    holding = holding_after_holm(effects, len(found.sources))[:most]
    # By the end of the interval nearer to 1, so that a column with little data cannot come first by luck.
    holding.sort(key=lambda name: -max(effects[name].low, 1 / effects[name].high))
    if all(math.isnan(effect.ratio) for effect in effects.values()):
        return "This data gives no figure for any column."
    sentences = (_sentence(name, effects[name]) for name in holding[:_MOST_NAMED])
    return " ".join(sentences) or "No column draws nodes together beyond what chance could give in this data."


def _sentence(name: str, effect: Effect) -> str:
    ratio, low, high, _ = effect
    if low > 1:
        times, bound, more, less = ratio, low, "like", "unlike"
    else:
        times, bound, more, less = _over(ratio), _over(high), "unlike", "like"
    amount = _digits(times) if math.isfinite(times) else f"at least {_digits(bound)}"
    return f"By {name}, a node is {amount} times as likely to be with a given node {more} it as with one {less} it."


def _over(value: float) -> float:
    return 1 / value if value else math.inf


def effect_rows(found: Associations, most: int) -> list[list[str]]:
    """With a header."""
    shown = list(found.effects().items())[:most]
    rows = [["column", "ratio in the data", "95% interval", "p-value"], *([name, *_cells(e)] for name, e in shown)]
    if any(effect.alike for _, effect in shown):
        readings = ["alike by", *(effect.alike and f"the same {effect.alike}" for _, effect in shown)]
        rows = [[*row, reading] for row, reading in zip(rows, readings, strict=True)]
    return rows


def _cells(effect: Effect) -> list[str]:
    ratio, low, high, p_value = effect
    if math.isnan(ratio):
        return ["no figure", "", ""]
    low = 0 if low < min(ratio, 1) / _OPEN or low * _OPEN < ratio < math.inf else low
    high = math.inf if high > max(ratio, 1) * _OPEN or 0 < ratio < high / _OPEN else high
    return [_digits(ratio), f"{_digits(low)} to {_digits(high)}", f"{p_value:.3f}" if p_value >= 0.001 else "< 0.001"]


def _digits(value: float) -> str:
    return "∞" if math.isinf(value) else format_measure(value, math.nan)


def effect_notes(found: Associations, most: int) -> list[str]:
    """How to read the table of ``most`` columns."""
    effects, plan, count = found.effects(), found.findings.plan, len(found.sources)
    shown = [found.sources[column].column for column in found.ranked()[:most]]
    ratios = [effects[column.name].ratio for column in shown]
    held = listing([found.name(column) for column in plan.together]) if plan.beside else "the other columns"
    notes = [
        "A ratio is how many times as likely a node's partner in a hyperedge is to be a given node like it as a given "
        f"node unlike it, with activity{f' and {held}' * bool(plan.together and count > 1)} held equal."
    ]
    if any(column.is_numeric and not effects[column.name].alike for column in shown):
        notes.append("Numbers are alike between the same two cuts, by default within a quartile.")
    if any(effects[column.name].alike for column in shown):
        notes.append(
            "Whole numbers may be codes or amounts, so both the same value and the same quartile were tried. "
            "The one that explains the pairs better is shown, and its interval and p-value allow for the choice."
        )
    if any(column.missing.any() for column in shown):
        notes.append("A ratio is that among the nodes whose value is known.")
    if any(column.kind == "several" for column in shown):
        notes.append("Lists are alike if they share a value.")
    if 0 in ratios or math.inf in ratios:
        notes.append("At 0 or ∞ one kind of pair never meets, so only one end of the interval is known.")
    if any(map(math.isnan, ratios)):
        notes.append(
            "A column has no figure if it cannot be told from the nodes' activity or from other columns, or if all its "
            "known values are the same."
        )
    if count > 1:
        # Where only the strongest columns were fitted, others might hold too.
        bound, num_holding = "at least " if len(effects) < count else "", len(holding_after_holm(effects, count))
        holding = f"{bound}{num_holding:,} {'holds' if num_holding == 1 else 'hold'}"
        notes.append(f"Of the {count:,} columns tested, {holding} after Holm's correction for that number.")
    return [
        *notes,
        "These are associations in this data, not causes: anything that goes with a column can be behind them.",
    ]
