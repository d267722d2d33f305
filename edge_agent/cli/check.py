"""`edge-agent check`."""

from pathlib import Path

import click


@click.command()
@click.argument("file", metavar="DEPLOY.toml", type=click.Path(path_type=Path))
def check(file: Path) -> None:
    """Validate a deploy file and its models, with no network."""
    from edge_agent.deploy.checking import absent_files, check_deploy, summary
    from edge_agent.deploy.loading import load_deploy

    deploy = load_deploy(file)
    monitors, warnings = check_deploy(deploy, str(file))
    for warning in (*warnings, *absent_files(deploy, str(file))):
        click.echo(f"Warning: {warning}", err=True)
    click.echo("\n".join((*summary(deploy, monitors), f"{file} is valid.")))
