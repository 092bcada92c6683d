"""CSV tables: read as people and spreadsheets save them, written one way."""

import csv
import io
import logging
import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from gnss.errors import InputError, name_some
from gnss.files import PathLike, atomic_output, decode, read_head, read_text
from gnss.text_columns import exact_cells, join_cells, label_cells

log = logging.getLogger(__name__)

TEXT_COLUMNS = ("station", "satellite")
_HEADER_SEARCH_LINES = 50
_ROWS_A_WRITE = 50_000
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
# A spreadsheet would run such a cell as a formula. Apostrophes count, so that ours can be undone.
_FORMULA = r"'*[=+\-@\t\r]"
# Our unit suffix -> other suffixes, with the factor and the offset that convert from them.
_OTHER_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "m": {"mm": (1e-3, 0), "cm": (1e-2, 0), "km": (1e3, 0)},
    "k": {"c": (1, 273.15), "degc": (1, 273.15)},
    "hpa": {"pa": (1e-2, 0), "kpa": (10, 0), "mbar": (1, 0), "mb": (1, 0)},
    "deg": {"rad": (180 / math.pi, 0), "degrees": (1, 0)},
}


def has_columns(path: Path, columns: Collection[str]) -> bool:
    """Whether a file is a table with these columns, in any of the accepted spellings."""
    return set(columns) <= set(_find_header(decode(read_head(path)), columns)[2])


def read_table(
    path: Path,
    required: Collection[str],
    optional: Collection[str] = (),
    *,
    text: Collection[str] = TEXT_COLUMNS,
    pattern: str | None = None,
) -> pd.DataFrame:
    """Read the named columns of a CSV file, and those whose name matches ``pattern``.

    ``time`` becomes UTC without a zone, the ``text`` columns strings, and all others floats, in
    the unit that the name asks for. Empty cells are NaN, NaT or "". The index is each row's line
    number in the file, for messages.
    """
    content = read_text(path)
    header_line, delimiter, names, conversions = _find_header(content, [*required, *optional])
    missing = [name for name in required if name not in names]
    if missing:
        raise InputError(
            f"the header lacks {name_some(missing)}",
            path=path,
            line=header_line + 1,
            cure=f"The table needs the columns {', '.join(required)}.",
        )
    wanted = {
        position: name
        for position, name in enumerate(names)
        if name in required or name in optional or (pattern and re.fullmatch(pattern, name))
    }
    repeated = sorted({name for name in wanted.values() if names.count(name) > 1})
    if repeated:
        raise InputError(
            f"the header names {name_some(repeated)} twice",
            path=path,
            line=header_line + 1,
            cure="Keep one of each.",
        )
    as_text = [position for position, name in wanted.items() if name in text or name == "time"]
    cells = _read_cells(path, content, header_line, delimiter, len(names), as_text)
    table = pd.DataFrame(index=cells.index)
    for position, name in wanted.items():
        if name == "time":
            table[name] = _times(cells[position], path)
        elif name in text:
            table[name] = _texts(cells[position])
        else:
            factor, offset = conversions[position]
            table[name] = _numbers(cells[position], name, delimiter, path) * factor + offset
    return table


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically as UTF-8 CSV, with ISO 8601 UTC times and no live formulas."""
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        file.write(f"{','.join(_quoted(str(name)) for name in table)}\n".encode())
        for first in range(0, len(table), _ROWS_A_WRITE):
            rows = table.iloc[first : first + _ROWS_A_WRITE]
            file.write(join_cells([_cells(column) for _, column in rows.items()], ","))


def _cells(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_float_dtype(column):
        return exact_cells(column.to_numpy(dtype=float))
    which, labels = pd.factorize(column)
    if pd.api.types.is_datetime64_any_dtype(column):
        spelt = list(_iso_times(labels.to_numpy()))
    elif pd.api.types.is_numeric_dtype(column):
        spelt = [str(label) for label in labels]
    else:
        texts = map(str, labels)
        spelt = [_quoted(f"'{text}" if re.match(_FORMULA, text) else text) for text in texts]
    # A missing value has the code -1, and so takes the last label.
    return label_cells([*spelt, ""], which)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def _iso_times(times: np.ndarray) -> np.ndarray:
    known = ~np.isnat(times)
    for unit in ("s", "ms", "us", "ns"):
        if (times[known].astype(f"datetime64[{unit}]") == times[known]).all():
            break
    spelt = np.datetime_as_string(times, unit=unit, timezone="UTC")  # type: ignore[call-overload]
    return np.where(known, spelt, "").astype(object)


def _find_header(
    content: str, wanted: Collection[str]
) -> tuple[int, str, list[str], list[tuple[float, float]]]:
    """The line that names most of the wanted columns: number, delimiter, names, conversions."""
    aliases: dict[str, tuple[str, tuple[float, float]]] = {}
    for name in wanted:
        stem, _, unit = name.rpartition("_")
        for other, conversion in _OTHER_UNITS.get(unit, {}).items():
            aliases[f"{stem}_{other}"] = name, conversion
    aliases.update({name: (name, (1.0, 0.0)) for name in wanted})

    best: tuple[int, str, list[str], list[tuple[float, float]]] = (0, ",", [], [])
    most = 0
    for number, line in enumerate(content[:100_000].split("\n")[:_HEADER_SEARCH_LINES]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            spelt = [re.sub(r"[^\w.]+", "_", cell.lower()).strip("_") for cell in cells]
            count = sum(name in aliases for name in spelt)
            if count > most:
                resolved = [aliases.get(name, (name, (1.0, 0.0))) for name in spelt]
                best = number, delimiter, [r[0] for r in resolved], [r[1] for r in resolved]
                most = count
    return best


def _read_cells(
    path: Path, content: str, header_line: int, delimiter: str, width: int, as_text: list[int]
) -> pd.DataFrame:
    body = "".join(content.split("\n", header_line + 1)[header_line + 1 :])
    first_line = header_line + 2
    try:
        # The row of empty cells fixes the width, with one spare for a delimiter at the line's end.
        cells = pd.read_csv(
            io.BytesIO(f"{delimiter * width}\n{body}".encode()),
            sep=delimiter,
            header=None,
            dtype=dict.fromkeys(as_text, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"line (\d+)", str(error))
        raise _ragged(path, first_line + int(place[1]) - 2 if place else None) from error
    cells.index = cells.index + first_line - 1
    cells = cells.dropna(how="all")
    if cells[width].notna().any():
        raise _ragged(path, cells[width].first_valid_index())
    if cells.empty:
        raise InputError("the table has no rows", path=path, cure="Write it again or leave it out.")
    return cells


def _ragged(path: Path, line: int | None) -> InputError:
    return InputError(
        "a row has more cells than the header, or an open quote",
        path=path,
        line=line,
        cure="With decimal commas, separate the cells by semicolons.",
    )


def _texts(cells: pd.Series) -> pd.Series:
    codes, labels = pd.factorize(cells.fillna(""))
    stripped = [label.strip() for label in labels]
    plain = [label[1:] if re.match(f"'{_FORMULA}", label) else label for label in stripped]
    return pd.Series(np.array(plain, dtype=object)[codes], index=cells.index, dtype=str)


def _numbers(cells: pd.Series, name: str, delimiter: str, path: Path) -> pd.Series:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    spelt = cells.astype(object).fillna("").astype(str).str.strip().str.replace("−", "-")
    commas = spelt.str.contains(",")
    # Between commas, "1,234" may as well be a thousands separator.
    thousands = delimiter == "," and spelt[commas].str.fullmatch(r"-?[1-9]\d{0,2},\d{3}").all()
    if not thousands and not spelt.str.contains(".", regex=False).any():
        spelt = spelt.str.replace(",", ".")
    numbers = pd.to_numeric(spelt, errors="coerce").astype(float)
    bad = numbers.isna() & ~spelt.str.lower().isin(_MISSING)
    if bad.any():
        line = bad.idxmax()
        raise InputError(
            f"{name} is {cells[line]!r}, which is no number",
            path=path,
            line=line,
            cure="Write a plain number with one kind of decimal mark, or leave the cell empty.",
        )
    return numbers


def _times(cells: pd.Series, path: Path) -> pd.Series:
    codes, labels = pd.factorize(cells.fillna(""))
    spelt = pd.Series(labels, dtype=object).str.strip()
    given = spelt != ""

    def refuse(faulty: pd.Series, problem: str) -> InputError:
        first = faulty.idxmax()
        return InputError(
            f"the time {spelt[first]!r} {problem}",
            path=path,
            line=cells.index[np.argmax(codes == first)],
            cure="Write times as 2024-02-04T12:00:00Z.",
        )

    # A leap second has no place on the calendar's axis; the instant before it stands in.
    cleaned = spelt.str.replace(r"59:60(\.\d*)?", "59:59.999", regex=True)
    cleaned = cleaned.str.replace(r"\s*(UTC|GMT)(?=[+-]|$)", "", regex=True)
    times = pd.to_datetime(cleaned, utc=True, format="ISO8601", errors="coerce")
    if (times.isna() & given).any():
        parts = cleaned.str.extract(r"^(\d{1,2})([./-])(\d{1,2})\2(\d{2,4})\b")
        numeric = parts[0].notna()
        first, second = parts[0].astype(float), parts[2].astype(float)
        day_first = bool((first > 12).any() or (parts[1] == ".").any())
        month_first = bool((second > 12).any())
        unclear = numeric & (first != second)
        if unclear.any() and day_first == month_first:
            raise refuse(unclear, "could be day/month or month/day")
        # Without a year, the parser would take today's date.
        dated = numeric | cleaned.str.contains(r"\d{4}")
        for rows, order in ((numeric, day_first), (dated & ~numeric, False)):
            rows = rows & times.isna()
            other = pd.to_datetime(
                cleaned[rows], utc=True, format="mixed", dayfirst=order, errors="coerce"
            )
            times = times.dt.as_unit("us").fillna(other.dt.as_unit("us"))
    unreadable = given & ~times.dt.year.between(1900, 2200)
    if unreadable.any():
        raise refuse(unreadable, "cannot be read")
    plain = times.dt.tz_localize(None).to_numpy(dtype="datetime64[ns]")
    return pd.Series(plain[codes], index=cells.index)
