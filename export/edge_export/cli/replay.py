import sys
from pathlib import Path

import click

from edge_agent.models.artefact import Artefact
from edge_agent.monitoring.alarm import CLEAR_AFTER, RAISE_AFTER
from edge_agent.terminal import printable
from edge_export import replay_table, replaying
from edge_export.cli.options import history_options
from edge_export.history import Selection, read_history


@click.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--raise-after", type=click.IntRange(1), default=RAISE_AFTER, show_default=True, help="Samples.")
@click.option("--clear-after", type=click.IntRange(1), default=CLEAR_AFTER, show_default=True, help="Samples.")
@history_options
def replay(model: Path, file: Path, raise_after: int, clear_after: int, selection: Selection) -> None:
    """Print, as CSV, what a gateway with MODEL would say of each row of FILE."""
    artefact = Artefact.load(model)
    history = read_history([file], selection)
    for note in history.notes:
        click.echo(printable(note), err=True)
    results = replaying.replay(artefact, history, raise_after, clear_after)
    sys.stdout.writelines(replay_table.lines(history.times, results))
