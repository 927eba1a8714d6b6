"""`millward ledger`: journalled changes to a mill's history."""

import getpass
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from service.commands import options
from service.commands.options import DEFAULT_DATABASE, Config, DatabaseUrl, MillKey, time_of

if TYPE_CHECKING:
    from ingest.ledger_edits import Author, Edit
    from service.settings import Settings

app = Typer(
    help="Record a replaced shaft, earlier damage, bad data, earlier starts or a new key.", no_args_is_help=True
)
Why = Annotated[str, Option(help="The reason, for the journal.")]
Who = Annotated[str | None, Option(help="Your name, for the journal. Your login name, if left out.")]
Drive = Annotated[str | None, Option("--drive", help="The drive's key. Needed on a mill with two.")]


def _settings(config: Path) -> "Settings":
    from service.configuration import load_settings

    return load_settings(config)


def _drive(settings: "Settings", mill: str, drive: str | None) -> str:
    if drive is None and len(settings.mill(mill).drives) > 1:
        raise InputError(f"--drive: {mill} has the drives {' and '.join(settings.mill(mill).drives)}; say which")
    return settings.drive_of(mill, drive)


def _author(who: str | None, why: str) -> "Author":
    from ingest.ledger_edits import Author

    who, why = (text.encode(errors="replace").decode() for text in (who or getpass.getuser(), why))
    return Author(who, why, time.time())


@contextmanager
def _editing(settings: "Settings", mill: str, database: str, who: str | None, why: str) -> Iterator["Edit"]:
    from ingest.ledger_edits import edit
    from service.connections import migrated_database

    author = _author(who, why)
    with edit(migrated_database(database, must_exist=True), mill, settings.mill(mill), author) as editing:
        yield editing


@app.command()
def replace_shaft(
    config: Config,
    mill: MillKey,
    why: Why,
    drive: Drive = None,
    at: Annotated[str | None, Option(metavar="TIME", help="When it was fitted. Now, if left out.")] = None,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Start the ledger of a new shaft from no damage."""
    settings = _settings(config)
    drive, when = _drive(settings, mill, drive), time_of("--at", at, settings.site.timezone) if at else time.time()
    with _editing(settings, mill, database, who, why) as editing:
        editing.replace_shaft(drive, when)
    print(f"Drive {drive} of {mill} has a new shaft from {rfc3339(int(when))}.")


@app.command()
def prior_damage(
    damage: Annotated[float, Argument(help="The share of the life, from 0 to 1.")],
    config: Config,
    mill: MillKey,
    why: Why,
    drive: Drive = None,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Enter the damage that the shaft had before monitoring began. It replaces an earlier entry."""
    settings = _settings(config)
    drive = _drive(settings, mill, drive)
    with _editing(settings, mill, database, who, why) as editing:
        editing.enter_prior_damage(drive, damage)
    print(f"Drive {drive} of {mill} now starts from damage {damage:g}.")


@app.command()
def void(
    config: Config,
    mill: MillKey,
    since: Annotated[str, Option("--from", metavar="TIME")],
    until: Annotated[str, Option("--to", metavar="TIME")],
    why: Why,
    drive: Drive = None,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Take bad data out of the ledger: every whole hour that the span touches."""
    settings = _settings(config)
    drive, zone = _drive(settings, mill, drive), settings.site.timezone
    with _editing(settings, mill, database, who, why) as editing:
        begin, end = editing.void(drive, time_of("--from", since, zone), time_of("--to", until, zone))
    print(f"Voided {rfc3339(begin)} to {rfc3339(end)} on drive {drive} of {mill}.")


@app.command()
def strike(
    config: Config,
    mill: MillKey,
    at: Annotated[str, Option(metavar="TIME", help="Its time, from the list of doubtful peaks.")],
    why: Why,
    drive: Drive = None,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Take one doubtful peak out of the ledger, because it was a radio error."""
    settings = _settings(config)
    drive = _drive(settings, mill, drive)
    with _editing(settings, mill, database, who, why) as editing:
        when, damage = editing.strike(drive, time_of("--at", at, settings.site.timezone))
    print(f"Struck the event at {rfc3339(when)} on drive {drive} of {mill}, with its damage of {damage:.3g}.")


@app.command()
def import_starts(
    file: Annotated[Path, Argument(help="The control system's log of starts and stops, as CSV.")],
    config: Config,
    mill: MillKey,
    date_order: options.DateOrder = None,
    zone: options.Zone = None,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Add earlier starts, so that the start count has a history. A start that is known is not added again."""
    from ingest.recordings.start_log import read_start_log

    settings = _settings(config)
    drives = settings.mill(mill).drives
    notes: list[str] = []
    logged = read_start_log(file, zone or settings.site.timezone, date_order, notes, is_timezone_given=bool(zone))
    options.print_notes(file, notes)
    events = [each for each in logged if each.kind == "switch_on"]
    if unknown := {each.drive for each in events if each.drive is not None} - drives.keys():
        raise InputError(f"{file} names the drive {min(unknown)!r}, but {mill} has only {', '.join(drives)}")
    with _editing(settings, mill, database, who, f"from {file.name}") as editing:
        added = editing.import_starts((each.time, each.drive or next(iter(drives))) for each in events)
    print(f"The log has {len(events)} starts, of which {added} were new.")


@app.command()
def rename_mill(
    config: Config,
    old: Annotated[str, Option("--from", help="The key under which its history is stored.")],
    new: Annotated[str, Option("--to", help="Its key in the configuration.")],
    why: Why,
    who: Who = None,
    database: DatabaseUrl = DEFAULT_DATABASE,
) -> None:
    """Give a mill's history its new key. Stop the service, and change the key in the configuration, first."""
    from ingest import mill_changes
    from service.connections import migrated_database

    settings = _settings(config)
    if new not in settings.mills or old in settings.mills:
        raise InputError(f"{config} must have the mill {new!r} and no longer {old!r}: change its key there first")
    mill_changes.rename_mill(migrated_database(database, must_exist=True), old, new, _author(who, why))
    print(f"The history of {old} is now that of {new}. Its senders must publish to {settings.mqtt.prefix}/{new}/.")
