"""`millward serve` and `millward demo`."""

from typing import Annotated, Literal

from typer import Option

from drivetrain.errors import InputError
from service.commands.options import DEFAULT_DATABASE, Config, DatabaseUrl

Port = Annotated[int, Option(min=1, max=65_535, help="Of the web pages and REST.")]
EMBEDDED_BROKER_PORT = 1883


def serve(
    config: Config,
    database: DatabaseUrl = DEFAULT_DATABASE,
    broker: Annotated[
        str | None,
        Option(envvar="MILLWARD_BROKER", help="mqtt://host:port. Without it, a broker for trials runs inside."),
    ] = None,
    host: Annotated[str, Option(help="Any other address than loopback needs a token.")] = "127.0.0.1",
    port: Port = 8000,
    role: Annotated[Literal["all", "ingest", "api"], Option(help="Run only the worker, or only the API.")] = "all",
) -> None:
    """Run the service."""
    from service.configuration import load_settings

    settings = load_settings(config)
    from service.connections import broker_at, database_at
    from service.process import run_until_stopped
    from service.runtime import Plan, new_service, run_service

    if role == "ingest" and not broker:
        raise InputError("--role ingest needs --broker: workers must share one")
    plan = Plan(
        settings,
        database_at(database),
        broker_at(broker, settings) if broker else EMBEDDED_BROKER_PORT,
        host,
        port,
        role,
    )
    run_until_stopped([run_service(plan, new_service(plan))])


def demo(port: Port = 8000) -> None:
    """Run the service on simulated mills, with nothing to set up."""
    from service.demo.past import past_writers

    # They compile while the service is imported.
    with past_writers() as write_past:
        from service.demo.run import run_demo

        run_demo(port, write_past)
