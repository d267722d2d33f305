"""The figures in words and columns, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from edge_agent.monitoring.verdict import Reason, State
from edge_export.evaluation import Figures, Run, figures
from edge_export.history.grid import counted

NOTHING = "-"
_WHY_NO_DATA = {
    Reason.BAD_INPUT: "with a missing value",
    Reason.WARMING_UP: "warming up",
    Reason.MACHINE_OFF: "with the machine off",
}


def percent(share: float | None) -> str:
    """Never 0% or 100% unless it is exactly that.

    >>> [percent(share) for share in (0, 0.00001, 0.0123, 0.99999, 1)]
    ['0%', '<0.1%', '1.2%', '>99.9%', '100%']
    """
    if share is None:
        return NOTHING
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def lasting(seconds: float) -> str:
    """
    >>> [lasting(seconds) for seconds in (0, 45, 150, 7200, 400000)]
    ['0 s', '45 s', '2.5 min', '2 h', '4.6 days']
    """
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds:.3g} s"


def delay(found: Figures) -> str:
    if found.delay_seconds is not None:
        return lasting(found.delay_seconds)
    return NOTHING if found.delay_rows is None else f"{found.delay_rows:,.1f} rows"


def cells(found: Figures, labelled: bool) -> dict[str, str]:
    """By heading."""
    against_labels = {
        "Detected": percent(found.detection_rate),
        "F1": NOTHING if found.f1 is None else f"{found.f1:.3f}",
        "Episodes found": f"{found.episodes_detected} of {found.episodes}",
        "Delay": delay(found),
    }
    per_day = found.alarms_per_day
    return {
        "Rows": f"{found.rows:,}",
        "False alarms": percent(found.false_alarm_rate),
        **(against_labels if labelled else {"Fault": percent(found.fault_share)}),
        "Unknown": percent(found.unknown_share),
        "No data": percent(found.no_data_share),
        "Alarms": f"{found.alarms:,}",
        "Alarms per day": NOTHING if per_day is None else f"{per_day:,.0f}" if per_day >= 100 else f"{per_day:.3g}",
    }


def table(runs: Sequence[Run]) -> list[list[str]]:
    """The headings, a row for each file, and one for them all."""
    named = [(run.history.source, [run]) for run in runs] + ([("All files", list(runs))] if len(runs) > 1 else [])
    rows = [{"File": name, **cells(figures(some), runs[0].labels is not None)} for name, some in named]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def caveats(runs: Sequence[Run]) -> Iterator[str]:
    """What a reader must know so as not to be misled by the figures."""
    pooled = figures(runs)
    if runs[0].labels is None:
        yield "No labels were given, so every row is taken as healthy, and every flagged row is a false alarm."
    elif not pooled.episodes:
        yield "No row is labelled faulty, so there is nothing to detect."
    unsure = sum(int((run.healthy & run.where(State.UNKNOWN)).sum()) for run in runs)
    if 2 * unsure > pooled.false_positives:
        yield (
            f"{percent(unsure / pooled.false_positives)} of the false alarms are unknown, not fault: operating points "
            "that the model was not trained on. If they are healthy, the extend command adds them."
        )
    if pooled.unlabelled_rows:
        yield f"Left out of the rates: {counted(pooled.unlabelled_rows, 'row')} with no label."
    if pooled.no_data_share >= 0.05:
        reasons = sum((run.reasons for run in runs), Counter[Reason]())
        why = ", ".join(f"{count:,} {_WHY_NO_DATA[reason]}" for reason, count in reasons.most_common())
        yield f"{percent(pooled.no_data_share)} of the rows were not judged ({why}). They count as not flagged."
    timed = [(run.history.times, run.history) for run in runs if run.history.times is not None]
    for (times, first), (later, second) in pairwise(sorted(timed, key=lambda each: each[0][0])):
        _, ours, theirs = np.intersect1d(times, later, return_indices=True)
        tag = next((tag for tag in first.tags if tag in second.tags), None)
        if tag and len(ours) and np.array_equal(first.column(tag)[ours], second.column(tag)[theirs], equal_nan=True):
            yield f"{first.source} and {second.source} share {counted(len(ours), 'row')}, which count in both."
