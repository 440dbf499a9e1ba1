"""The rows of a CSV file or an Excel workbook, in one form."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from wdsenv.errors import InputError
from wdsenv.files import decode

# A workbook is a zip archive, so its size on disk says little about the work of reading it.
MAX_WORKBOOK_MB = 100  # unpacked
MAX_CELLS = 5_000_000

_DELIMITERS = ",;\t|"
_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    """A row that is not empty. A workbook's numbers are floats; every other cell is text."""

    line: int
    cells: list[str | float]

    def cell(self, column: int) -> str | float:
        """The cell in this column, counted from 0, or "" where the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A worksheet, which has a title, or one reading of a CSV file, which has a delimiter."""

    rows: list[Row]
    title: str = ""
    delimiter: str = ""

    def rows_below(self, header: Row) -> list[Row]:
        """The rows under a header, without the repeats of it that joined files hold.

        Raises:
            InputError: A row of a CSV file has more cells, as when a decimal comma splits one.
        """
        rows = [row for row in self.rows if row.line > header.line and row.cells != header.cells]
        for row in rows if self.delimiter else []:
            if any(row.cells[len(header.cells) :]):
                raise InputError(f"line {row.line}: has more cells than the header")
        return rows


def read_sheets(data: bytes, max_rows: int) -> Iterator[Sheet]:
    """A workbook's visible sheets, or a CSV file as each usual delimiter splits it.

    Args:
        data: The file's content, which shows what kind of file it is.
        max_rows: The most rows that a sheet may have.

    Returns:
        The candidates, of which the caller takes the one that has its columns.

    Raises:
        InputError: The file is past a limit, damaged, or another kind of spreadsheet.
    """
    if data.startswith(_OLD_EXCEL_MARK):
        raise InputError("is an old .xls workbook or has a password; save it as .xlsx or CSV")
    if data.startswith(_ZIP_MARK):
        return iter(_worksheets(data, max_rows))
    return split_text(decode(data), max_rows)


def split_text(text: str, max_rows: int) -> Iterator[Sheet]:
    """The text of a CSV file as each usual delimiter splits it. See `read_sheets`."""
    if text.count("\n") > max_rows:
        raise InputError(f"has more than the limit of {max_rows:,} rows")
    used = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    if max(map(text.count, _DELIMITERS)) > MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} cells")
    for delimiter in used or [","]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        rows = [row for row in rows if any(row.cells) and row.cells != ["```"]]  # a code fence
        yield Sheet(rows, delimiter=delimiter)


def _worksheets(data: bytes, max_rows: int) -> list[Sheet]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_MB * 1e6:
                raise InputError(f"is larger than the limit of {MAX_WORKBOOK_MB} MB, unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Sheet(_rows_of(sheet, max_rows), title=sheet.title) for sheet in visible]
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError("cannot be read as an .xlsx workbook; save it as one or as CSV") from None


def _rows_of(worksheet: Any, max_rows: int) -> list[Row]:
    worksheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    rows, cells_read = [], 0
    for line, values in enumerate(worksheet.values, 1):
        cells_read += max(len(values), 1)
        if cells_read > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells")
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            rows.append(Row(line, cells))
        if len(rows) > max_rows:
            raise InputError(f"has more than the limit of {max_rows:,} rows")
    return rows


def _cell(value: object) -> str | float:
    """Dates and times become the text that a CSV file would hold, to the nearest second."""
    if type(value) is int or type(value) is float:
        return float(value)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value).strip()
