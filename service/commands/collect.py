"""`millward collect`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from drivetrain.errors import InputError
from service.commands import options


def collect(
    config: options.Config,
    broker: options.BrokerUrl,
    mills: Annotated[
        list[str] | None, Option("--mill", help="Read only this mill's sources. Repeat it for several.")
    ] = None,
    kinds: Annotated[
        list[str] | None, Option("--kind", metavar="folder|opcua|modbus", help="Read only the sources of this kind.")
    ] = None,
    spool: Annotated[
        Path | None,
        Option(
            help="The folder for what is unsent, and for what has been read. Else `spool` beside the configuration."
        ),
    ] = None,
) -> None:
    """Read the configuration's sources (a logger's folder, OPC UA, Modbus TCP), and publish what they hold."""
    from drivetrain.description.source import SOURCE_KINDS
    from ingest.collecting import collector
    from service.configuration import load_settings
    from service.connections import broker_at
    from service.process import run_until_stopped
    from service.settings import secret

    settings = load_settings(config)
    if unknown := set(kinds or ()) - SOURCE_KINDS.keys():
        raise InputError(f"--kind: expected one of {', '.join(SOURCE_KINDS)}; got {min(unknown)!r}")
    chosen = {name: settings.mill(name) for name in mills or settings.mills}
    for name, mill in chosen.items():
        chosen[name] = mill.model_copy(update={"sources": [s for s in mill.sources if not kinds or s.kind in kinds]})
    if not any(mill.sources for mill in chosen.values()):
        raise InputError(f"there is nothing to collect: add [[mills.{next(iter(chosen))}.sources]] to {config}")
    spools = spool or config.parent / "spool"
    site = collector.Site(broker_at(broker, settings), settings.mqtt.prefix, settings.site.timezone, spools, secret)
    run_until_stopped([collector.collect(chosen, site)])
