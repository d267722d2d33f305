"""A row for each value: time, tag, value and perhaps quality, with tags recorded at times of their own."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.errors import InputError
from edge_export.history import limits, words
from edge_export.history.grid import Column, Floats, Grid, Integers, Origin, distinct, listed, quoted
from edge_export.history.numbers import Numbers, read_numbers
from edge_export.history.quality import good_rows
from edge_export.history.selection import Selection
from edge_export.history.table import name_key
from edge_export.history.wide_form import report_columns


@dataclass(frozen=True)
class Records:
    origin: Origin
    tags: list[str]
    series: Integers  # (records,) which tag; -1 for one that was set aside
    values: Floats  # (records,) NaN where the value or its quality is bad
    micros: Integers
    units: dict[str, str]
    set_aside: dict[str, str]


def read_long(grid: Grid, selection: Selection, micros: Integers | None) -> Records | None:
    """None if the table is not in long form."""
    origin = grid.origin
    found = _tag_and_value(grid, micros)
    if found is None:
        if micros is not None and _called(grid, words.VALUE_COLUMNS) and 2 * len(np.unique(micros)) <= len(micros):
            raise InputError(
                f"{origin.name} has a column of values and several rows for each time, as in long form, but no column "
                "of tag names. Export it with one, named tag."
            )
        return None
    tag, value = found
    if micros is None:
        raise InputError(
            f"{origin.name} is in long form ({tag.name!r}, {value.name!r}) but has no times to put its values in rows. "
            "Export it with a time column, or name that with --time-column."
        )
    names, which = _names(tag, origin)
    limits.check_shape(origin.name, 0, len(names))
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    columns = [replace(value.take(rows), name=name) for name, rows in zip(names, groups, strict=True)]
    quality, units = _called(grid, words.QUALITY_COLUMNS), _called(grid, words.UNITS_COLUMNS)
    good = np.ones(len(grid), dtype=bool) if quality is None else good_rows(quality, origin)
    series, values = np.full(len(grid), -1), np.full(len(grid), np.nan)
    kept: dict[str, Numbers] = {}
    set_aside: dict[str, str] = {}
    for name, rows, numbers in zip(names, groups, read_numbers(columns, selection.decimal, origin), strict=True):
        if numbers.refusal.startswith("holds text") or not name:
            set_aside[name or "(unnamed)"] = numbers.refusal or "has no name"
            continue
        series[rows], values[rows] = len(kept), np.where(good[rows], numbers.values, np.nan)
        kept[name] = replace(numbers, units=numbers.units if units is None else units.cell(rows[0]))
    unused = [each for each in grid.columns if each.name and not any(each is used for used in (*found, quality, units))]
    report_columns(kept, set_aside | {each.name: "is no part of long form" for each in unused}, origin)
    all_units = {name: each.units for name, each in kept.items() if each.units}
    return Records(origin, list(kept), series, values, micros, all_units, set_aside)


def _called(grid: Grid, names: frozenset[str]) -> Column | None:
    return next((each for each in grid.columns if words.plain(each.name) in names), None)


def _is_words(column: Column) -> bool:
    sample = [cell for cell in column.sample() if cell.casefold() not in words.STATUS]
    is_word = [not words.NUMBER.fullmatch(cell) and cell.casefold() not in words.BOOLEANS for cell in sample]
    return bool(sample) and sum(is_word) > 0.8 * len(sample) and not words.is_date(sample[0])


def _tag_and_value(grid: Grid, micros: Integers | None) -> tuple[Column, Column] | None:
    value = _called(grid, words.VALUE_COLUMNS)
    if value is None and len(grid.columns) > 6:
        return None
    beside = words.QUALITY_COLUMNS | words.UNITS_COLUMNS | words.ROW_NUMBERS - {"id"} | {""}
    others = [each for each in grid.columns if words.plain(each.name) not in beside and each.filled().any()]
    tags = [each for each in others if words.plain(each.name) in words.TAG_COLUMNS]
    texts = [each for each in others if _is_words(each)]
    numeric = [each for each in others if not any(each is text for text in (*texts, *tags))]
    named_texts = [each for each in tags if any(each is text for text in texts)]
    if value is not None and (named_texts or (tags and len(numeric) == 1)):
        tag = min(named_texts or tags, key=lambda each: "tag" not in each.name.casefold())
        return (tag, value) if len(numeric) <= 1 or distinct(tag.as_text())[1].any() else None
    if len(numeric) != 1 or len(texts) != 1 or micros is None:
        return None
    # Under other names, a column of words is the tag if it changes from row to row, or if times come again.
    which = distinct(texts[0].text)[1]
    stacked = len(np.unique(micros)) < 0.75 * len(micros) or np.count_nonzero(np.diff(which)) > len(which) / 2
    return (texts[0], numeric[0]) if (named_texts or stacked) and 0 < which.max() <= len(which) / 2 else None


def _names(tag: Column, origin: Origin) -> tuple[list[str], Integers]:
    cells, which = distinct(tag.as_text())
    spellings: dict[str, str] = {}
    for cell in cells:
        spellings.setdefault(name_key(cell), " ".join(cell.split()))
    if others := [cell for cell in cells if " ".join(cell.split()) != spellings[name_key(cell)]]:
        origin.note(f"{listed([quoted(each) for each in others])}: taken as the same tag as in another letter case.")
    position = {key: at for at, key in enumerate(spellings)}
    return list(spellings.values()), np.array([position[name_key(cell)] for cell in cells])[which]
