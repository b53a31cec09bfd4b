"""Whether a text is something other than hyperedges, one on each line.

Any text splits into lines and words, so that proves nothing. Lines of members hold only names, all of one standing,
which recur in no fixed place. The signs here are of what other texts have instead, whatever their format: tags,
keywords that lead lines, headings between blocks, syntax, and sentences. A text without those must still be of names.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

from noah_jax.errors import excerpt
from noah_jax.io.columns.values import is_missing, parse_number
from noah_jax.io.decoding.rows import HEAD_ROWS, TITLE_ROWS

# A few odd names among many lines are no sign.
_SOME_LINES, _ODD_LINES, _MOST_LINES = 0.2, 0.35, 0.5
# Headings may be far apart, so they are looked for in much more of the text than the other signs.
_SEARCHED_CHARACTERS = 2**24
# The start of a long line or cell shows as much as the whole, and keeps the patterns quick.
_LONGEST = 2000


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns))


_DECLARATION = re.compile(r"<[?!][A-Za-z-]")
# Names such as <unk> or <ann@a.org> have no closing tag.
_CLOSED_TAG = _any_of(r"</[A-Za-z][\w:.-]*>", r"[\w\"' ]/>", r"^\\[A-Za-z]{3,}[{\[]")
_KEY = re.compile(r"(- )?[A-Za-z][\w/. -]{0,30}:(?!//)")
_CODE = _any_of(r"[A-Z][A-Z0-9]{1,4}-?", r"[A-Za-z]", r"%[!-~]")
_HEADING = _any_of(
    r"\*[A-Za-z]{2}[^,;\t]*",  # *Tie data
    r"@[A-Za-z]+ [^@]*",  # @attribute age
    r"\[[A-Za-z][\w .:-]*\]",  # [members]
    r"[A-Za-z][\w =/-]*:",  # ROW LABELS:
    r"[A-Za-z]*>\w.*",  # nodedef>name
    r"([A-Za-z]+ )?([A-Za-z]+ ?= ?\w++[, ]*+)+",  # NR=7 NC=6
    r"[-=_*~`]{3,}.*",  # a rule, or a fence around code
)
_SYNTAX = _any_of(
    r"^[\[\](){};,]+$|[{\[(]$|^[}\])]",  # a block begins or ends
    r"\s(:?=|==|->|--|<-|=>|<=>|&&)(\s|$)",  # an operator
    r"=[\"'{]|\w\(\)|\);$|[>)]\s?\.$",  # a quoted value, a call, the end of a statement
    r"^[\w.]+=[^\s=]*[^\w\s,]\S*$",  # an assignment
)
_NOT_IN_A_NAME = _any_of(
    r"^\W+$",  # no letter or digit
    r"[{}$\\`]|/\*|\*/|[:;(\[]$|\w\([^ ,]*[ ,].*\)$",  # what programs have
    r"^[^(\[]*[)\]]|[(\[][^()\[\]]*$",  # half of a pair of brackets
)
# Few names are longer, and few pieces of a sentence between commas are shorter.
_MOST_WORDS = 6
_TIME_AND_WORDS = re.compile(r"\b\d\d:\d\d:\d\d\S* .*[A-Za-z]{3,}:? [A-Za-z]{2}")
_SENTENCE_END = _any_of(r"(?<![\w.])[^\W\dA-Z_]{3,}[.!?][\"')”]?(\s+[^\W\da-z_]|$)", r"[。！？]")
# A third of English is such little words. Titles and the names of products have under this share, and few of them.
_SHARE_OF_LITTLE, _DISTINCT_LITTLE = 0.15, 6
_LITTLE_WORD = re.compile(r"\b(the|of|to|and|an?|in|is|are|was|be|that|this|it|for|with|as|by|or|not|on|we|you)\b")


class Opening:
    """The start of a text. ``lines`` are as written, and ``rows`` have the filled cells. Both leave out comments."""

    def __init__(self, text: str, rows: Sequence[Sequence[str]], delimiter: str) -> None:
        self.rows, self.delimiter = [[cell[:_LONGEST] for cell in row[:_LONGEST]] for row in rows], delimiter
        blank = f' \t"{delimiter}'  # a spreadsheet writes an empty row as its delimiters
        filled = (line.rstrip()[:_LONGEST] for line in text[:_SEARCHED_CHARACTERS].split("\n") if line.strip(blank))
        self.all_lines = [line for line in filled if line and not re.match(r"\s*(#|% |%$|//)", line)]
        self.lines = self.all_lines[: max(len(rows), HEAD_ROWS)]

    @cached_property
    def members(self) -> set[str]:
        """The cells that are proven names, since they recur in different places of their rows."""
        from_start, from_end = dict[str, set[int]](), dict[str, set[int]]()
        for row in self.rows:
            for place, cell in enumerate(row if len(row) > 1 else ()):
                from_start.setdefault(cell, set()).add(place)
                from_end.setdefault(cell, set()).add(len(row) - place)
        return {cell for cell in from_start if len(from_start[cell] | {-at for at in from_end[cell]}) > 2}

    @cached_property
    def unproven(self) -> list[str]:
        """The rows as text, with "x" for each proven name. Between spaces, the words of any text recur like names."""
        if self.delimiter == " ":
            return [line.strip() for line in self.lines]
        return [", ".join("x" if cell in self.members else cell for cell in row) for row in self.rows]


def what_else(opening: Opening) -> str:
    """What the text looks like, with a piece of it to show. Empty if it can be lines of members."""
    signs: list[tuple[str, Callable[[Opening], str | None]]] = [
        ("markup", _markup),
        ("program code or structured text", _syntax),
        ("records of tagged fields", _named_field),
        ("records of tagged fields", _coded_field),
        ("prose or a log", _sentence),
        ("sections under headings", _marked_heading),
        ("sections under headings", _words_between_numbers),
        ("program code or running text", _no_name),
        ("program code or nested text", _indented),
    ]
    for kind, sign in signs:
        if shown := sign(opening):
            return f"looks like {kind}, as in {excerpt(shown.strip())}"
    return ""


def _often(pattern: re.Pattern[str], lines: Sequence[str], total: int | None = None) -> str | None:
    """The first line with the pattern, if some of the lines have it: two at least, unless there is but one."""
    found, total = [line for line in lines if pattern.search(line)], total or len(lines)
    return found[0] if found and len(found) >= max(_SOME_LINES * total, min(total, 2)) else None


def _markup(opening: Opening) -> str | None:
    if opening.lines and _DECLARATION.match(opening.lines[0]):
        return opening.lines[0]
    return _often(_CLOSED_TAG, opening.lines)


def _syntax(opening: Opening) -> str | None:
    # A delimiter can cut a statement, so the lines count as written, but for those of nothing but proven names.
    of_names = {opening.delimiter.join(row) for row in opening.rows if opening.members.issuperset(row)}
    of_names = of_names if opening.delimiter != " " else {line for line in of_names if " " not in line}
    cut = re.compile(rf" *{re.escape(opening.delimiter)} *")
    lines = [line.strip() for line in opening.lines if cut.sub(opening.delimiter, line.strip()) not in of_names]
    return _often(_SYNTAX, lines, len(opening.lines)) if len(opening.lines) > 1 else None


def _named_field(opening: Opening) -> str | None:
    """Lines such as ``Subject: plans``, whose few keys come again and again."""
    fields = [(key[0], line) for line in map(str.strip, opening.lines) if (key := _KEY.match(line))]
    keys = Counter(key for key, _ in fields)
    later = [cell for row in opening.rows for cell in row[1:]]
    # Ids such as GO:12 stand later in their lines too.
    are_ids = sum(cell.startswith(tuple(keys)) for cell in later) > len(fields) / 4
    is_record = len(fields) >= _MOST_LINES * len(opening.lines) and 3 <= len(keys) < len(fields)
    return fields[0][1] if is_record and not are_ids else None


def _coded_field(opening: Opening) -> str | None:
    """Lines such as ``AU Vorn, A`` or ``e 1 2``: a short code, which is unlike the rest and seldom stands there."""
    # A field can go on over many lines, which are then indented.
    starts = [line for line in opening.lines if not line[0].isspace()]
    fields = [words for line in starts if " " in line and _CODE.fullmatch((words := re.split(" +", line))[0])]
    if len(fields) < max(_MOST_LINES * len(starts), 4) or all(len(line.split()) == 2 for line in starts):
        return None
    codes = {words[0] for words in fields}
    rest = [word for words in fields for word in re.findall(r"\w+", " ".join(words[1:]))]
    is_unlike = sum(bool(_CODE.fullmatch(word)) for word in rest) < len(rest) / 2
    is_apart = sum(word in codes for word in rest) < len(fields) / 5
    # One record has each code once, and then they are of one length. Hyperedges' own names are numbered.
    are_few = len(codes) <= len(fields) / 2 or all(len(code) == 2 and code.isalpha() for code in codes)
    return " ".join(fields[0]) if is_unlike and is_apart and are_few else None


def _sentence(opening: Opening) -> str | None:
    long = [line for line in opening.unproven if line.count(" ") >= 4 or re.search("[。！？]", line)]
    if len(long) < _SOME_LINES * len(opening.unproven):
        return None
    little = _LITTLE_WORD.findall(" ".join(long))
    num_words = sum(len(line.split()) for line in long)
    is_english = len(set(little)) >= _DISTINCT_LITTLE and len(little) >= _SHARE_OF_LITTLE * num_words
    if is_english and (len(long) > 1 or len(opening.rows) < 3):
        return long[0]
    return _often(_SENTENCE_END, long, len(opening.unproven)) or _often(_TIME_AND_WORDS, long, len(opening.unproven))


def _marked_heading(opening: Opening) -> str | None:
    """One may be a title. Two, or one that is full of settings, head something."""
    later = {cell for row in opening.rows for cell in row[1:]}
    headings = [line for line in map(str.strip, opening.all_lines) if _HEADING.fullmatch(line)]
    # Names such as colour=red or *CH3 begin a line as a heading does, but they are members elsewhere.
    first_cell = re.compile(rf"[^{re.escape(opening.delimiter)}]*")
    firsts = Counter(row[0] for row in opening.rows)
    names = later | {cell for cell, count in firsts.items() if count > TITLE_ROWS and cell[0] == "*"}
    headings = [line for line in headings if first_cell.findall(line)[0] not in names]
    return headings[0] if len(headings) > 1 or (headings and headings[0].count("=") > 1) else None


def _words_between_numbers(opening: Opening) -> str | None:
    """Rows with words, below any title, that form a block of their own or meet none of the numbers."""
    is_numeric = [all(parse_number(cell) is not None for cell in row) for row in opening.rows]
    if sum(is_numeric) < max(_SOME_LINES * len(is_numeric), 3):
        return None
    start = is_numeric.index(True) if any(is_numeric[: TITLE_ROWS + 1]) else 0
    wordy = [row for row, numeric in zip(opening.rows[start:], is_numeric[start:], strict=True) if not numeric]
    numbers = {cell for row in itertools.compress(opening.rows, is_numeric) for cell in row}
    words = {cell for row in wordy for cell in row if parse_number(cell) is None}
    num_changes = sum(one != other for one, other in itertools.pairwise(is_numeric))
    is_block = len(wordy) > TITLE_ROWS and num_changes <= 2 and len(words & opening.members) < len(words) / 2
    meets_no_number = all(map(numbers.isdisjoint, wordy)) and words.isdisjoint(opening.members)
    return " ".join(wordy[0]) if wordy and (is_block or meets_no_number) else None


def _no_name(opening: Opening) -> str | None:
    """Cells that are neither proven names nor shaped like one."""
    in_company = {cell for row in opening.rows if len(row) > 1 for cell in row}

    def is_odd(cell: str, row: Sequence[str]) -> bool:
        if is_missing(cell) or (cell in opening.members and opening.delimiter != " "):
            return False
        # Words alone on a line, where names stand between delimiters, are a phrase unless they are a member elsewhere.
        is_phrase = len(row) == 1 and cell not in in_company and len(cell.split()) > 2
        is_clause = opening.delimiter == "," and len(cell.split()) > _MOST_WORDS
        return is_phrase or is_clause or bool(_NOT_IN_A_NAME.search(cell))

    odd = [[cell for cell in row if is_odd(cell, row)] for row in opening.rows]
    # Each row weighs the same, and one odd cell in a long row of names weighs little.
    share = sum(min(3 * len(cells) / len(row), 1) for cells, row in zip(odd, opening.rows, strict=True))
    if share < max(_ODD_LINES * len(opening.rows), 2):
        return None
    return next(opening.delimiter.join(row) for cells, row in zip(odd, opening.rows, strict=True) if cells)


def _indented(opening: Opening) -> str | None:
    """Lines at several depths. A stray space, or numbers set flush right, are no nesting."""
    deep = [line for line in opening.lines if re.match(r"(\t|  )\s*[^\s\d,;]", line)]
    are_proven = opening.delimiter != " " and sum(map(opening.members.issuperset, opening.rows)) > len(opening.rows) / 2
    is_nested = max(_SOME_LINES * len(opening.lines), 2) <= len(deep) < len(opening.lines)
    return deep[0] if is_nested and not are_proven else None
