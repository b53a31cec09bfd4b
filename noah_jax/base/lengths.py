"""How long arrays are made, and how a count is split."""


def rounded_up(count: int, least: int = 1, steps_per_doubling: int = 1) -> int:
    """The next of a few lengths, so that inputs of like size share a compiled program."""
    step = max((1 << (count - 1).bit_length()) // (2 * steps_per_doubling), least)
    return max(-(-count // step), 1) * step


def even_span(count: int, index: int, num_spans: int) -> range:
    """One of some consecutive stretches of ``range(count)``, whose lengths differ by at most 1."""
    return range(count * index // num_spans, count * (index + 1) // num_spans)
