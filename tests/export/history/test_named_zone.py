from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.histories import SECONDS, assert_clean, noted, read, rows, text

EAST, WEST, NEW_YORK = timezone(timedelta(hours=2)), timezone(timedelta(hours=-3.5)), ZoneInfo("America/New_York")


def table(name, zone, form="%Y-%m-%d %H:%M"):
    cells = rows(lambda time: time.astimezone(zone).strftime(form))
    cells[0][0] = name
    return cells


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        *((name, EAST) for name in ("Time (UTC+02:00)", '"Date Time, GMT+02:00"', "time_utc+2", "Zeit [+02:00]")),
        *((name, WEST) for name in ("Timestamp (GMT-0330)", "Time (UTC \u221203:30)")),
        *((name, NEW_YORK) for name in ("Time (America/New_York)", "time america/new_york")),
    ],
)
def test_a_zone_in_the_name_gives_the_true_times(tmp_path, name, zone):
    history = read(tmp_path, text(table(name, zone)))
    assert_clean(history)
    assert noted(history, "moved to UTC")


def test_a_zone_among_the_units_or_above_the_clock_counts_too(tmp_path):
    names, *data = table("time", EAST)
    assert_clean(read(tmp_path, text([names, ["UTC+2", "MW", "°C", "mbar", "rpm"], *data])))
    assert_clean(read(tmp_path, text(table("Date,Time (UTC+2)", EAST, "%Y-%m-%d,%H:%M"))))


@pytest.mark.parametrize("detail", [["Time zone: UTC+02:00"], ["TimeZone", "Africa/Cairo"], ["# timezone=GMT+2"]])
def test_a_zone_among_the_export_details_counts_and_that_of_the_export_does_not(tmp_path, detail):
    assert_clean(read(tmp_path, text([["Exported 2024-04-01 10:00 UTC-5"], detail, *table("time", EAST)])))
    assert_clean(read(tmp_path, text([["Exported 2024-04-01 10:00 UTC-5"], *table("time", UTC)])))


def test_times_with_their_own_offset_are_not_moved_twice(tmp_path):
    assert_clean(read(tmp_path, text(table("Time (UTC+2)", EAST, "%Y-%m-%d %H:%M%z"))))


def test_the_option_overrules_an_offset_that_holds_in_winter_only(tmp_path):
    history = read(tmp_path, text(table("Time (UTC-05:00)", NEW_YORK)), time_zone="America/New_York")
    assert_clean(history)
    assert noted(history, "as --time-zone asks")


def test_a_column_in_utc_stays_so_whatever_the_zone_of_the_options(tmp_path):
    assert_clean(read(tmp_path, text(table("Time (UTC)", UTC)), time_zone="Asia/Tokyo"))


@pytest.mark.parametrize("name", ["Time (CST)", "Zeit MESZ", "Time (Europe/Atlantis)"])
def test_a_name_that_settles_no_zone_asks_for_one(tmp_path, name):
    history = read(tmp_path, text(table(name, EAST)))
    np.testing.assert_array_equal(history.times, np.add(SECONDS, 7200))
    assert noted(history, "Give --time-zone")


@pytest.mark.parametrize("name", ["time", "Time (UTC)", "time-1", "Time (hh:mm)", "TIMESTAMP", "Time (+2)"])
def test_other_names_move_nothing(tmp_path, name):
    history = read(tmp_path, text(table(name, UTC)))
    assert_clean(history)
    assert not noted(history, "--time-zone")


def test_a_repeated_hour_under_a_fixed_offset_keeps_its_order(tmp_path):
    times = [datetime(2024, 11, 3, 3, tzinfo=UTC) + timedelta(minutes=10 * step) for step in range(40)]
    data = [[f"{time.astimezone(NEW_YORK):%Y-%m-%d %H:%M}", f"{row**2}"] for row, time in enumerate(times)]
    assert list(read(tmp_path, text([["Time (UTC-5)", "a"], *data])).column("a")) == [row**2 for row in range(40)]
