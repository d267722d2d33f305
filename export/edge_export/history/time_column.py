"""Finding the column, or the pair of columns, that holds the time."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from edge_agent.errors import InputError, suggest
from edge_export.history import words
from edge_export.history.grid import Column, Floats, Grid, counted, quoted
from edge_export.history.numbers import read_numbers
from edge_export.history.selection import DecimalMark, Selection
from edge_export.history.stamps import DAY, SECOND, Stamps, counted_stamps, day_fractions, written_stamps
from edge_export.history.table import matching

_FOOTER_ROWS = 10


def split_time(grid: Grid, selection: Selection) -> tuple[Stamps | None, Grid]:
    """The times, if there are any, and the other columns."""
    wanted = selection.time_column
    if wanted is not None and wanted.casefold() == "none":
        return None, grid
    if wanted is None:
        _refuse_a_time_for_each_tag(grid)
    for at in _candidates(grid) if wanted is None else [_named(grid, wanted)]:
        table = _without_footer(grid, grid.columns[at])
        column = table.columns[at]
        stamps = _stamps(column, table, selection)
        if stamps is None:
            continue
        others = [each for each in table.columns if each is not column]
        if not (stamps.micros % DAY).any() and (clock := _time_of_day(others, table, selection)):
            stamps = Stamps(stamps.micros + clock[1].micros, clock[1].local)
            others = [each for each in others if each is not clock[0]]
        if any(map(_holds_dates, others)) and wanted is None:
            grid.origin.note(f"the time was taken from {column.name!r}. For another column, give --time-column.")
        return stamps, Grid(grid.origin, others)
    return None, grid


def _refuse_a_time_for_each_tag(grid: Grid) -> None:
    """Side by side, tags that were recorded on change share a row and not a time."""
    columns = [column for column in grid.columns if column.filled().any()]
    times = columns[::2]
    alternate = len(columns) >= 4 and len(columns) % 2 == 0 and all(map(_holds_dates, times))
    if alternate and any(not each.text.equals(times[0].text) for each in times) and not _holds_clocks(columns[1]):
        raise InputError(
            f"{grid.origin.name} has a column of times for each tag, and they differ. Export it with one time "
            "column, or in long form: time, tag, value."
        )


def _mostly(column: Column, test: words.Test) -> bool:
    sample = column.sample()
    return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def _holds_dates(column: Column) -> bool:
    return _mostly(column, words.is_date)


def _holds_clocks(column: Column) -> bool:
    if _mostly(column, words.CLOCK.fullmatch):
        return True
    named = words.names_time(column.name) and not _named_date(column)
    return named and _mostly(column, words.DOTTED_CLOCK.fullmatch)


def _named_date(column: Column) -> bool:
    return "dat" in column.name.casefold()


def _candidates(grid: Grid) -> list[int]:
    """Dates under the name of a time come first, then numbers under such a name, then any other dates."""
    ranked = []
    for at, column in enumerate(grid.columns):
        named, dates = words.names_time(column.name), _holds_dates(column)
        if named or (dates and 2 * column.filled().sum() > len(grid)):
            ranked.append((not named, not dates, at))
    return [at for *_, at in sorted(ranked)]


def _named(grid: Grid, wanted: str) -> int:
    names = [column.name for column in grid.columns]
    if not (found := matching(wanted, names)):
        raise InputError(f"{grid.origin.name} has no column {wanted!r} for --time-column. {suggest(wanted, names)}")
    at = names.index(found[0])
    if _holds_clocks(grid.columns[at]):  # half of a pair: the date leads
        return next((other for other in _candidates(grid) if other != at), at)
    return at


def _without_footer(grid: Grid, column: Column) -> Grid:
    end = len(grid)
    while end > max(1, len(grid) - _FOOTER_ROWS) and not column.cell(end - 1)[:1].isdigit():
        if words.is_date(column.cell(end - 1)):
            break
        end -= 1
    if end == len(grid) or not (column.cell(end - 1)[:1].isdigit() or words.is_date(column.cell(end - 1))):
        return grid
    if not _holds_dates(column) and not _mostly(column, lambda cell: len(cell) >= 5 and cell[:5].isdigit()):
        return grid
    grid.origin.note(
        f"left out {counted(len(grid) - end, 'row')} with no time at the end, from {grid.origin.line} "
        f"{column.lines[end]} on."
    )
    return grid.keep(np.arange(len(grid)) < end)


def _stamps(column: Column, grid: Grid, selection: Selection) -> Stamps | None:
    origin, chosen = grid.origin, selection.time_column is not None
    if not chosen and (not column.filled().any() or _mostly(column, words.CLOCK.fullmatch)):
        return None
    if _holds_dates(column) or not _mostly(column, words.NUMBER.fullmatch):
        if not (chosen or _holds_dates(column) or _mostly(column, lambda cell: sum(map(str.isdigit, cell)) >= 6)):
            return None
        return written_stamps(column, selection, origin)
    values = _as_numbers(column, grid, selection)
    known = values[~np.isnan(values)]
    if not len(known) or (not chosen and column.name == "T" and known.max() < 1e8):  # a temperature
        return None
    stamps = counted_stamps(known, _named_date(column) or "stamp" in column.name.casefold(), origin)
    if stamps is None and chosen and np.abs(known).max() < 1e10:
        origin.note(f"{column.name!r} was read as seconds from an unknown start, which is shown as 1970.")
        stamps = Stamps(np.rint(known * SECOND).astype(np.int64), np.zeros(len(known), dtype=bool))
    wrong = np.isnan(values)
    if stamps is None and (
        chosen or counted_stamps(np.sort(known)[[len(known) // 2]], False, replace(origin, notes=[]))
    ):
        wrong[np.argmax(np.abs(np.nan_to_num(values - np.median(known))))] = True
    elif stamps is None:
        return None
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{origin.place(column, row)}: {quoted(column.cell(row))} is not a time. Mend or remove the row."
        )
    return stamps


def _as_numbers(column: Column, grid: Grid, selection: Selection) -> Floats:
    mark: DecimalMark = "comma" if pc.match_substring_regex(column.text[:100], r"^\d+,\d+$").true_count else "point"
    return read_numbers([column], selection.decimal or mark, grid.origin)[0].values


def _time_of_day(columns: list[Column], grid: Grid, selection: Selection) -> tuple[Column, Stamps] | None:
    """The column that goes with one of bare dates."""
    for column in sorted(columns, key=lambda each: not words.names_time(each.name)):
        named = words.names_time(column.name) and column.name != "T"
        if _holds_clocks(column):
            dated = pc.binary_join_element_wise("1970-01-01", column.text, " ")
            return column, written_stamps(replace(column, text=dated), selection, grid.origin)
        if named and _mostly(column, words.NUMBER.fullmatch):
            values = _as_numbers(column, grid, selection)
            if ((values >= 0) & (values <= 1)).all():
                return column, Stamps(day_fractions(values), np.ones(len(values), dtype=bool))
    return None
