"""The rows of a table of data: CSV as spreadsheets save it, TSV, JSON Lines, or a JSON array.

Its cells are free text. So, unlike in a table of rates, no row is taken for a comment or a total, a quote in a TSV file
need not be closed, and a character of an unknown code page is an error.
"""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from tierwise.errors import InputError
from tierwise.inputs.notices import quoted
from tierwise.inputs.text import read_text

TABLES = (".csv", ".tsv", ".jsonl", ".ndjson", ".json")

_HEADER_WITHIN = 50
_DELIMITERS = ",\t;|"
_INVISIBLE = " \t\n\xa0\u200b\u202f"
_LONGEST_CELL = 2**26
_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"')

Columns = Sequence[str]
"""The names that one column may have, in order of preference."""


@dataclass(frozen=True)
class Records:
    file: Path
    rows: Mapping[int, Mapping[str, Any]]
    """By line, or by position in a JSON array. The keys are in lower case with underscores."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows.values() for name in row))

    def column(self, names: Columns) -> str | None:
        present = self.columns
        return next((name for name in names if name in present), None)

    def texts(self, column: str) -> dict[int, str]:
        """By line. A value that is missing is an empty text."""
        values = {line: row.get(column) for line, row in self.rows.items()}
        for line, value in values.items():
            if isinstance(value, list | dict):
                raise InputError(f"{self.file}:{line}: the {column} {quoted(json.dumps(value))} must be one value")
        return {line: "" if value is None else str(value).strip(_INVISIBLE) for line, value in values.items()}


def read_records(file: Path, wanted: Sequence[Columns]) -> Records:
    """The header of a CSV file is the first row that has the most of the `wanted` columns."""
    content = read_text(file).content
    is_json = file.suffix.lower() in (".json", ".jsonl", ".ndjson")
    rows = dict(_json_rows(file, content) if is_json else _csv_rows(file, content, wanted))
    if not rows:
        raise InputError(f"{file} has no rows; a table needs a header, and a row for each query")
    return Records(file, rows)


def _plain(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", heading.casefold()))


def _json_rows(file: Path, content: str) -> Iterator[tuple[int, dict[str, Any]]]:
    line = 0
    try:
        is_array = content.lstrip().startswith("[")
        for line, item in enumerate(json.loads(content) if is_array else content.split("\n"), 1):
            if is_array or item.strip():
                row = item if is_array else json.loads(item)
                if not isinstance(row, dict):
                    raise InputError(
                        f'{file}:{line}: each row must be an object, such as {{"text": "...", "label": 0}}'
                    )
                yield line, {_plain(name): value for name, value in row.items()}
    except json.JSONDecodeError as error:
        cure = "write one whole object on each line"
        raise InputError(f"{file}:{line or error.lineno}: not valid JSON ({error.msg}); {cure}") from None


def _csv_rows(file: Path, content: str, wanted: Sequence[Columns]) -> Iterator[tuple[int, dict[str, str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = content.split("\n")
    start, delimiter = _find_header(lines, wanted)
    records = (record for record in _cells(file, lines, start, delimiter) if any(map(str.strip, record[1])))
    _, headings = next(records, (0, []))
    names = [_plain(heading) for heading in headings]
    for name in {name for column in wanted for name in column if names.count(name) > 1}:
        raise InputError(f"{file}:{start + 1}: two columns are called {name}; remove or rename one")
    for line, cells in records:
        if any(map(str.strip, cells[len(names) :])):
            if len(names) > 1:
                raise InputError(f"{file}:{line}: the row has more cells than the header; put its text in quotes")
            cells = [delimiter.join(cells)]
        if cells != headings:  # Files that were joined repeat the header.
            yield line, dict(zip(names, cells, strict=False))


def _find_header(lines: Sequence[str], wanted: Sequence[Columns]) -> tuple[int, str]:
    """The header's index among the lines, and the delimiter."""

    def merit(choice: tuple[int, str]) -> tuple[int, int, int]:
        names = [_plain(cell) for cell in lines[choice[0]].split(choice[1])]
        return sum(any(name in names for name in column) for column in wanted), -choice[0], len(names)

    return max(((index, each) for index in range(min(len(lines), _HEADER_WITHIN)) for each in _DELIMITERS), key=merit)


def _cells(file: Path, lines: Sequence[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record from the header on, with the line on which it starts."""
    if delimiter == "\t" and len({line.count("\t") for line in lines[start:] if line.strip()}) == 1:
        # Each line is a whole row, so a lone quote is part of a text, as in Common Voice's and GLUE's files.
        for number, line in islice(enumerate(lines, 1), start, None):
            cells = [(cell, _QUOTED_CELL.fullmatch(cell)) for cell in line.split("\t")]
            yield number, [found[1].replace('""', '"') if found else cell for cell, found in cells]
        return
    # In a table of one column, a delimiter and the space after it are part of the text.
    table, has_columns = io.StringIO("\n".join(lines[start:])), delimiter in lines[start]
    reader = csv.reader(table, delimiter=delimiter, skipinitialspace=has_columns, strict=True)
    number = start + 1
    try:
        for record in reader:
            yield number, record
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file}:{number}: not valid CSV ({error}); look for a stray quote") from None
