"""`millward listen`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from service.commands import options


def listen(
    broker: options.BrokerUrl,
    topics: Annotated[
        list[str] | None, Option("--topic", help="Hear only this, such as 'plant/#'. Repeat it for several.")
    ] = None,
    match: Annotated[str, Option(help="Show only the tags whose topic or name holds this text.")] = "",
    seconds: Annotated[float, Option(min=0.1, max=86_400, help="How long to listen. Ctrl-C ends it sooner.")] = 10,
    config: Annotated[Path | None, Option(help="The site's TOML file, for its mills and the broker's TLS.")] = None,
    mill: Annotated[
        str | None, Option(help="The mill for the entries. The configuration's first, if left out.")
    ] = None,
) -> None:
    """Show the topics and tags that a broker carries, with a configuration entry for each. It publishes nothing."""
    from ingest.mqtt.broker import parse_broker
    from service.commissioning.listening import hear
    from service.configuration import load_settings
    from service.connections import broker_at
    from service.printing.tags import print_heard
    from service.settings import Mqtt, secret

    settings = load_settings(config) if config else None
    name = mill or next(iter(settings.mills if settings else ["MILL"]))
    described, mqtt = (settings.mill(name), settings.mqtt) if settings else (None, Mqtt())
    target = (
        broker_at(broker, settings) if settings else parse_broker(broker, password=secret("MILLWARD_BROKER_PASSWORD"))
    )
    print_heard(hear(target, topics or ["#"], seconds, mqtt), name, described, match)
