"""`millward tags` and `millward test-message`."""

import csv
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from drivetrain.errors import InputError
from service.commands.options import DEFAULT_DATABASE, Config, DatabaseUrl

HEADER = "mill,drive,tag,type,modbus_unit,modbus_address,registers,mqtt_topic,mqtt_field,opcua_node,meaning"


def tags(config: Config, database: DatabaseUrl = DEFAULT_DATABASE) -> None:
    """Print the tag and register map as CSV. The addresses are kept in the service's database."""
    from service.configuration import load_settings
    from service.connections import database_at, migrated_database
    from service.plant.registers import stored_slots, with_new_mills
    from service.plant.tags import OPCUA_NAMESPACE, WIDTHS, node_name

    settings, named = load_settings(config), database_at(database)
    if named.is_sqlite and not Path(str(named.url.database)).exists():
        print(
            f"There is no database at {named}, so these are the addresses that a first start would give. "
            "If the service has run before, name its database with --database.",
            file=sys.stderr,
        )
        slots = with_new_mills({}, settings.mills)
    else:
        with migrated_database(database).write() as connection:
            slots = stored_slots(connection, settings.mills)
    table = csv.writer(sys.stdout, lineterminator="\n")
    print(HEADER)
    for name, mill in settings.mills.items():
        slot, topic = slots[name], f"{settings.mqtt.out_prefix}/{name}/status"
        for drive, tag, offset in slot.layout():
            if drive is None or drive in mill.drives:
                modbus = (slot.unit, slot.address + offset, WIDTHS[tag.kind])
                node = node_name(name, drive, tag.name)
                others = (topic, node.partition(".")[2], f"nsu={OPCUA_NAMESPACE};s={node}")
                table.writerow([name, drive, tag.name, tag.kind, *modbus, *others, tag.description])


def test_message(
    config: Config,
    to: Annotated[list[str] | None, Option(help="Mail only this address, and call no webhook.")] = None,
) -> None:
    """Send a test to every configured address and webhook, now. The exit status is 1 if any fails."""
    from alarms.delivery import queue
    from alarms.delivery.settings import check_addresses
    from service.configuration import load_settings
    from service.notifying import senders, trial_mail

    settings = load_settings(config)
    try:
        check_addresses("--to", to or [])
    except ValueError as error:
        raise InputError(str(error)) from None
    targets = [] if to else [(queue.webhook_channel(name), "") for name in settings.webhooks]
    if settings.email:
        reports, routed = settings.reports, [each for route in settings.email.all_routes for each in route.to]
        addresses = to or [*routed, *reports.daily, *reports.weekly, *reports.monthly]
        targets += [(queue.EMAIL, address) for address in dict.fromkeys(addresses)]
    if not targets:
        raise InputError(f"{config} names nobody to send to: add an [email] table with `to`, or a webhook")
    send, failed = senders(settings, lambda _content: trial_mail(settings), lambda _mills: [], time.time), False
    for channel, target in targets:
        try:
            send[channel](queue.new_delivery(channel, target, queue.Content("test"), time.time()))
            print(f"sent: {channel} {target}".strip())
        except queue.Undelivered as failure:
            print(f"FAILED: {channel} {target}".strip() + f": {failure}", file=sys.stderr)
            failed = True
    if failed:
        raise Exit(1)
