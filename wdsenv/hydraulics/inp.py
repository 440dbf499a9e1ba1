"""An EPANET input file as editable text. Lines that are not edited stay as the user wrote them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

_TOKEN = re.compile(r'"[^"]*"|[^ \t]+')
_HEADER = re.compile(r"[ \t]*\[([A-Za-z]+)\]")

Token = str | float


def _word(token: Token) -> str:
    if isinstance(token, str):
        return f'"{token}"' if " " in token else token
    return f"{token:.12g}"


@dataclass
class Row:
    """One line of a file, and its tokens without the comment."""

    text: str
    line: int = 0  # in the user's file; 0 for an added row
    tokens: list[str] = field(default_factory=list)
    checked: str = field(default="", compare=False)  # as EPANET is shown it, once it has passed

    def __post_init__(self) -> None:
        self.tokens = self.tokens or [match.group().strip('"') for match in self._matches()]

    @classmethod
    def of(cls, *tokens: Token) -> "Row":
        """A new row."""
        return cls(" " + "  ".join(_word(token) for token in tokens))

    def _matches(self) -> list[re.Match[str]]:
        return list(_TOKEN.finditer(self.text.partition(";")[0]))

    def word(self, position: int) -> str:
        """A token in capitals, or "" where the row is too short."""
        return self.tokens[position].upper() if position < len(self.tokens) else ""

    def starts(self, *keywords: str) -> bool:
        """Whether the first tokens begin with these keywords, in any letter case."""
        return all(self.word(i).startswith(word.upper()) for i, word in enumerate(keywords))

    def rewrite(self, tokens: Iterable[Token]) -> None:
        """Replace the tokens, keeping the comment, and the spacing as far as it goes."""
        words, matches = [_word(token) for token in tokens], self._matches()
        text, end = "", 0
        for word, match in zip(words, matches):
            text, end = text + self.text[end : match.start()] + word, match.end()
        text += "".join(f" {word}" for word in words[len(matches) :])
        self.text = text + self.text[matches[-1].end() if matches else 0 :]
        self.tokens, self.checked = [word.strip('"') for word in words], ""

    def set(self, position: int, value: Token) -> None:
        """Set one token; tokens missing before it become 0."""
        tokens: list[Token] = [*self.tokens, *["0"] * (position + 1 - len(self.tokens))]
        tokens[position] = value
        self.rewrite(tokens)


@dataclass
class Section:
    """The rows under one [HEADER]."""

    name: str
    rows: list[Row]  # the first is the header


class InpFile:
    """Sections of rows. `name` is what messages call the file."""

    def __init__(self, text: str, name: str = "network") -> None:
        self.name = name
        self.sections = [Section("", [Row("")])]
        self._index: dict[str, dict[str, Row]] = {}
        for number, line in enumerate(text.removesuffix("\n").split("\n"), 1):
            header = _HEADER.match(line)
            if header and self.sections[-1].name != "END":
                self.sections.append(Section(header.group(1).upper(), []))
            self.sections[-1].rows.append(Row(line, number))

    def copy(self) -> "InpFile":
        """A file that can be edited without changing this one."""
        twin = InpFile("", self.name)
        twin.sections = [
            Section(s.name, [Row(row.text, row.line, row.tokens, row.checked) for row in s.rows])
            for s in self.sections
        ]
        return twin

    def text(self) -> str:
        """The whole file, with Unix line ends."""
        return "\n".join(row.text for section in self.sections for row in section.rows)[1:] + "\n"

    def rows(self, *names: str) -> Iterator[Row]:
        """The rows of these sections that hold more than a comment."""
        for section in self.sections:
            if section.name in names:
                yield from [row for row in section.rows[1:] if row.tokens]

    def find(self, name: str, id_: str) -> Row | None:
        """The first row of a section for this id."""
        if name not in self._index:
            self._index[name] = {row.tokens[0]: row for row in reversed(list(self.rows(name)))}
        return self._index[name].get(id_)

    def row(self, name: str, id_: str) -> Row:
        """The row of an id that is known to be there."""
        row = self.find(name, id_)
        if row is None:
            raise KeyError(f"{id_} in [{name}]")
        return row

    def add(self, name: str, *tokens: Token) -> None:
        """Append a row to a section, which is made if need be."""
        section = next((s for s in reversed(self.sections) if s.name == name), None)
        if section is None:
            section = Section(name, [Row(f"[{name}]"), Row("")])
            self.sections.insert(self._place_for(name), section)
        at = len(section.rows)
        while not section.rows[at - 1].text.strip():
            at -= 1
        row = Row.of(*tokens)
        section.rows.insert(at, row)
        if name in self._index:
            self._index[name].setdefault(row.tokens[0], row)

    def _place_for(self, name: str) -> int:
        """EPANET must read nodes before links, and links before what refers to them."""
        names = [section.name for section in self.sections]
        if name in ("RESERVOIRS", "TANKS") and "JUNCTIONS" in names:
            return names.index("JUNCTIONS") + 1
        return len(names) - (names[-1] == "END")

    def remove(self, name: str, unwanted: Callable[[Row], bool] = lambda row: True) -> None:
        """Remove a section's unwanted rows, by default all. Lines of comment stay."""
        for section in self.sections:
            if section.name == name:
                kept = [row for row in section.rows[1:] if not (row.tokens and unwanted(row))]
                section.rows[1:] = kept
        self._index.pop(name, None)

    def replace(self, name: str, old: Sequence[Row], new: Sequence[Row]) -> None:
        """Put new rows where the first old one stands, and drop the old ones."""
        dropped = {id(row) for row in old}
        for section in self.sections:
            if section.name == name:
                rows: list[Row] = []
                for row in section.rows:
                    rows += new if row is old[0] else [] if id(row) in dropped else [row]
                section.rows = rows
        self._index.pop(name, None)

    def set_option(self, name: str, keywords: str, *values: Token) -> None:
        """Set a keyword row, such as `Pattern Timestep` in [TIMES]."""
        words = keywords.split()
        self.remove(name, lambda row: row.starts(*(word[:4] for word in words)))
        self.add(name, *words, *values)

    def fresh_id(self, wish: str, *names: str) -> str:
        """An id near `wish` that none of these sections uses and that EPANET accepts."""
        stem = wish.replace(" ", "_").encode()[-27:].decode(errors="ignore")
        candidate, number = stem, 1
        while any(self.find(name, candidate) for name in names):
            number += 1
            candidate = f"{stem}{number}"
        return candidate


NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINKS = ("PIPES", "PUMPS", "VALVES")
