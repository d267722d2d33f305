"""A time that is spread over several columns: year, month and day; date and hour; a clock and its AM or PM."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edge_export.history import words
from edge_export.history.grid import Column, Floats, Grid, Integers, listed
from edge_export.history.selection import Selection
from edge_export.history.stamps import DAY, HOUR, MINUTE, SECOND, Stamps, day_fractions, written_stamps


def holds_dates(column: Column) -> bool:
    return column.mostly(words.is_date)


def holds_clocks(column: Column) -> bool:
    if column.mostly(words.CLOCK.fullmatch):
        return True
    named = words.names_time(column.name) and not named_date(column)
    return named and column.mostly(words.DOTTED_CLOCK.fullmatch)


def named_date(column: Column) -> bool:
    return "dat" in column.name.casefold()


def with_whole_cells(grid: Grid) -> Grid:
    """AM and PM joined to their clock, and a date that heads its day's rows repeated on each."""
    columns: list[Column] = []
    for column, following in zip(grid.columns, [*grid.columns[1:], None], strict=True):
        if columns and column.cell(0).casefold() in ("am", "pm") and ":" in columns[-1].cell(0):
            text = pc.binary_join_element_wise(columns[-1].text, column.text.fill_null(""), " ")
            columns[-1] = replace(columns[-1], text=text)
        elif following is not None and _heads_days(column, following):
            text = pc.if_else(following.text.is_valid(), pc.fill_null_forward(column.text), column.text)
            columns.append(replace(column, text=text))
        else:
            columns.append(column)
    return Grid(grid.origin, columns)


def _heads_days(dates: Column, clocks: Column) -> bool:
    written = len(dates.text) - dates.text.null_count
    if not (dates.text.null_count > written and words.is_date(dates.cell(0)) and holds_clocks(clocks)):
        return False
    return bool(pc.count_distinct(dates.text).as_py() == written)


def with_date_column(grid: Grid) -> Grid | None:
    """Columns of year, month and day as one of dates, if there are all three."""
    parts = [column for part in ("year", "month", "day") if (column := _part(grid.columns, part))]
    if len(parts) < 3:
        return None
    cells = [pc.replace_substring_regex(each.as_text(), r"[.,]0*$", "") for each in parts]
    if not pc.match_substring_regex(cells[0], r"^(19|20)\d\d$").true_count:
        return None
    grid.origin.note(f"the date was taken from {listed([repr(each.name) for each in parts])}.")
    dates = Column("date", pc.binary_join_element_wise(*cells, "-"), parts[0].lines)
    return Grid(grid.origin, [dates, *without(grid.columns, parts)])


def without(columns: list[Column], unwanted: list[Column]) -> list[Column]:
    return [column for column in columns if not any(column is each for each in unwanted)]


def completed(stamps: Stamps, others: Grid, selection: Selection) -> tuple[Stamps, Grid]:
    """With the time of day and the milliseconds that other columns give, and those columns taken out."""
    used: list[Column] = []
    if not (stamps.micros % DAY).any():
        repeated = not np.diff(stamps.micros).all()  # else the rows are days, and `hour` is a tag
        if found := _clock(others, selection) or (_counted_clock(others) if repeated else None):
            used, stamps = found[0], Stamps(stamps.micros + found[1].micros, found[1].local)
    column = _part(others.columns, "millisecond")
    if column and not (stamps.micros % SECOND).any() and (millis := _whole(column, 999)) is not None:
        used, stamps = [*used, column], Stamps(stamps.micros + 1000 * millis, stamps.local)
    return stamps, Grid(others.origin, without(others.columns, used))


def clocks_alone(column: Column, grid: Grid, selection: Selection) -> Stamps:
    """Times of day with no date. Each is taken to be within half a day of the one before."""
    micros = np.unwrap(_written_clocks(column, grid, selection).micros, period=DAY).astype(np.int64)
    grid.origin.note(f"{column.name!r} has no dates, so the first day is shown as 1970-01-01.")
    return Stamps(micros - micros.min() // DAY * DAY, np.zeros(len(micros), dtype=bool))


def _written_clocks(column: Column, grid: Grid, selection: Selection) -> Stamps:
    dated = pc.binary_join_element_wise("1970-01-01", column.text, " ")
    return written_stamps(replace(column, text=dated), selection, grid.origin)


def _clock(grid: Grid, selection: Selection) -> tuple[list[Column], Stamps] | None:
    for column in sorted(grid.columns, key=lambda each: not words.names_time(each.name)):
        if holds_clocks(column):
            return [column], _written_clocks(column, grid, selection)
        named = words.names_time(column.name) and column.name != "T"
        if named and (values := _numbers(column)) is not None and ((values >= 0) & (values <= 1)).all():
            return [column], _local(day_fractions(values))
    return None


def _counted_clock(grid: Grid) -> tuple[list[Column], Stamps] | None:
    """Columns of hours, minutes and seconds, or one like 1405 or 140500."""
    used, micros = [], np.zeros(len(grid), dtype=np.int64)
    for part, most, length in (("hour", 24, HOUR), ("minute", 59, MINUTE), ("second", 60, SECOND)):
        column = _part(grid.columns, part)
        if column is None or (values := _whole(column, most)) is None:
            break
        used.append(column)
        micros += values * length
    for column in [] if used else grid.columns:
        if words.names_time(column.name) and column.name != "T" and (values := _whole(column, 240000)) is not None:
            values = values * (10000 if values.max() <= 24 else 100 if values.max() <= 2400 else 1)
            hours, minutes, seconds = values // 10000, values // 100 % 100, values % 100
            if max(minutes.max(), seconds.max()) < 60:
                used, micros = [column], hours * HOUR + minutes * MINUTE + seconds * SECOND
                break
    if not used:
        return None
    grid.origin.note(f"the time of day was taken from {listed([repr(each.name) for each in used])}.")
    return used, _local(micros)


def _local(micros: Integers) -> Stamps:
    return Stamps(micros, np.ones(len(micros), dtype=bool))


def _part(columns: list[Column], part: str) -> Column | None:
    return next((each for each in columns if words.plain(each.name) in words.TIME_PARTS[part]), None)


def _numbers(column: Column) -> Floats | None:
    try:
        return np.asarray(pc.replace_substring(column.as_text(), ",", ".").cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _whole(column: Column, most: int) -> Integers | None:
    """None unless every cell is a whole number from 0 to `most`."""
    values = _numbers(column)
    if values is None or not ((values >= 0) & (values <= most) & (values % 1 == 0)).all():
        return None
    return values.astype(np.int64)
