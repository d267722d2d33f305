"""The drills of the benchmark, at a small size."""

from benchmarks import drills


def test_kills_and_broker_restarts_lose_and_double_nothing(tmp_path):
    figures = drills.kills(tmp_path, 5)
    assert figures["events"] > 0
    for fault in (
        "logged but not stored",
        "stored but not delivered",
        "delivered but not stored",
        "raised or cleared twice",
    ):
        assert figures[fault] == 0, figures
    assert (figures["order kept"], figures["integrity"]) == (True, "ok")


def test_a_backlog_drains_in_order_while_the_agent_polls(tmp_path):
    assert drills.backlog(tmp_path, 2000)["all arrived in order"]


def test_a_full_disk_is_told_upstream_and_its_events_are_stored_afterwards(tmp_path):
    figures = drills.full_disk(tmp_path)
    assert "disk is full" in figures["says"]
    for promise in ("told upstream", "all arrived in order", "all undelivered stored afterwards"):
        assert figures[promise], figures
    assert figures["integrity"] == "ok"


def test_a_corrupt_database_is_replaced_at_the_start_and_under_the_agent(tmp_path):
    figures = drills.corruption(tmp_path)
    assert figures["of 1000 events salvaged"] > 950
    assert (figures["files kept aside"], figures["integrity"]) == (2, "ok")


def test_clock_steps_both_ways_are_told(tmp_path):
    figures = drills.clock_steps(tmp_path)
    assert "1970-01-01" in figures["says at boot"]
    assert (figures["order kept"], figures["trusted in 1970"]) == (True, False)
