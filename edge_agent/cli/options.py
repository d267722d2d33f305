"""Options that several commands share."""

from pathlib import Path

import click

from edge_agent.store.folder import default_state_dir

state_dir_option = click.option(
    "--state-dir",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    default=default_state_dir,
    metavar="DIR",
    help="The agent's state folder.  [default: $STATE_DIRECTORY, else ~/.local/state/edge-agent]",
)
