"""`millward check`."""

from typing import Annotated

from typer import Exit, Option

from service.commands.options import DEFAULT_DATABASE, Config, DatabaseUrl


def check(
    config: Config,
    connect: Annotated[bool, Option("--connect", help="Try the broker, the database and every source.")] = False,
    broker: Annotated[str | None, Option(envvar="MILLWARD_BROKER", help="For --connect: mqtt://host:port.")] = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Check a configuration, and show the limits and the results that each drive's channels allow."""
    from service.configuration import load_settings
    from service.printing.site import print_site

    print_site(settings := load_settings(config))
    if connect:
        from service.commissioning.connecting import try_connections
        from service.printing.connections import print_connections

        print_connections(trials := try_connections(settings, broker, database))
        if any(trial.problem for trial in trials):
            raise Exit(1)
