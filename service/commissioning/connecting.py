"""Tries the broker, the database and each source once, changing nothing, and tells what each gives."""

import asyncio
import math
import os
import time
from collections.abc import Collection
from contextlib import aclosing
from dataclasses import dataclass, field
from pathlib import Path

import aiomqtt
import sqlalchemy as sa

from drivetrain.description import Mill
from drivetrain.description.source import Folder, Plc, PlcTag
from drivetrain.description.tag import Tag
from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from ingest.collecting.collector import readings_of
from ingest.collecting.folder import FolderScanner
from ingest.collecting.logger_file import LoggerFile, in_keys
from ingest.collecting.plc import SourceError
from ingest.mqtt.connection import client_for
from service.commissioning.tag_readings import TagReadings
from service.connections import broker_at, database_at
from service.settings import Settings, secret
from storage.database import UNAVAILABLE, cause_of
from storage.migrate import revisions

# So long the topics of the configured tags are listened to.
LISTEN_S = 3.0


@dataclass
class Trial:
    """How one connection fared. `lines` say what it gave."""

    title: str
    problem: str | None = None
    lines: list[str] = field(default_factory=list)


def try_connections(settings: Settings, broker: str | None, database: str) -> list[Trial]:
    async def try_all() -> list[Trial]:
        sources = (
            _try_folder(name, mill, source, settings.site.timezone)
            if isinstance(source, Folder)
            else _try_plc(name, mill, source)
            for name, mill in settings.mills.items()
            for source in mill.sources
        )
        tags = {name: TagReadings(mill) for name, mill in settings.mills.items()}
        services = (_try_broker(settings, broker, tags.values()), asyncio.to_thread(_try_database, database))
        trials = await asyncio.gather(*services, *sources)
        return [
            *trials,
            *(_tags_trial(name, settings.mills[name], own) for name, own in tags.items() if own.heard_topics),
        ]

    return asyncio.run(try_all())


async def _try_broker(settings: Settings, url: str | None, tags: Collection[TagReadings]) -> Trial:
    if url is None:
        return Trial("Broker", "none is named; give --broker mqtt://host:port")
    trial, topics = Trial("Broker"), {tag.topic for mill in settings.mills.values() for tag in mill.tags}
    try:
        broker = broker_at(url, settings)
        trial.title = f"Broker {broker}"
        async with client_for(broker) as client:
            for topic in (f"{settings.mqtt.prefix}/+/sources", *sorted(topics)):
                if any(getattr(code, "is_failure", False) for code in await client.subscribe(topic)):
                    raise InputError(f"it refuses a subscription to {topic}; check its access list")
            await _listen_for(client, tags)
    except InputError as error:
        trial.problem = str(error).removeprefix("broker: ")
    except aiomqtt.MqttError as error:
        trial.problem = broker_problem(error)
    else:
        unheard = topics.difference(*(each.heard_topics for each in tags))
        cure = "If it is sent that often, check the topic and the broker's access list"
        trial.lines = [f"Nothing came on {topic} within {LISTEN_S:.0f} s. {cure}." for topic in sorted(unheard)]
    return trial


def broker_problem(error: aiomqtt.MqttError) -> str:
    is_login = isinstance(error, aiomqtt.MqttCodeError)
    cure = "the user in the URL, and MILLWARD_BROKER_PASSWORD" if is_login else "its host and port, and TLS"
    return f"{error}; check {cure}"


async def _listen_for(client: aiomqtt.Client, tags: Collection[TagReadings]) -> None:
    try:
        async with asyncio.timeout(LISTEN_S):
            while not all(each.is_complete for each in tags):
                message = await anext(client.messages)
                for each in tags:
                    each.feed(message.topic.value, message.payload, is_retained=message.retain)
    except TimeoutError:
        return


def _tags_trial(name: str, mill: Mill, tags: TagReadings) -> Trial:
    lines = [_in_words(mill, tag, value) for tag, value in tags.values]
    if unread := ", ".join(tag.name or tag.field or tag.topic for tag in tags.unread):
        cure = "A tag may be steady, or go by a Sparkplug alias; otherwise check its spelling"
        lines.append(f"No value of {unread} came within {LISTEN_S:.0f} s. {cure}.")
    return Trial(f"{name}, the plant's gateway", "; ".join(tags.problems(time.time())) or None, lines)


def _try_database(url: str) -> Trial:
    try:
        database = database_at(url)
    except InputError as error:
        return Trial("Database", str(error).removeprefix("database: "))
    trial, file = Trial(f"Database {database}"), Path(str(database.url.database))
    if database.is_sqlite and not os.access(file if file.exists() else file.parent, os.W_OK):
        return Trial(trial.title, f"this user may not write {file}")
    if database.is_sqlite and not file.exists():
        return Trial(trial.title, lines=["It is not there yet, and `serve` will make it."])
    try:
        with database.read() as connection:
            revision = None
            if sa.inspect(connection).has_table("alembic_version"):
                revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
            may_create = "SELECT 1" if database.is_sqlite else "SELECT has_schema_privilege(current_schema(), 'CREATE')"
            if revision is not None and revision not in revisions():
                trial.problem = f"it has the schema {revision}, which this release does not know; upgrade Millward"
            elif revision != revisions()[-1] and not connection.exec_driver_sql(may_create).scalar():
                trial.problem = "this user may not create tables in it; make the user its owner"
            elif revision != revisions()[-1]:
                trial.lines.append(f"`serve` will {'upgrade its' if revision else 'make the'} tables.")
    except (*UNAVAILABLE, sa.exc.DatabaseError) as error:
        trial.problem = cause_of(error)
    finally:
        database.close()
    return trial


async def _try_plc(name: str, mill: Mill, source: Plc) -> Trial:
    trial = Trial(f"{name}, {source.title}")
    try:
        async with aclosing(readings_of(source, secret)) as batches:
            latest = {reading.tag: reading for reading in await anext(batches)}
    except SourceError as error:
        return Trial(trial.title, str(error))
    for tag in source.tags:
        if not math.isnan(value := latest[tag].value):
            trial.lines.append(_in_words(mill, tag, float(not value) if tag.invert else value))
    problems = [f"{each.tag.meaning}: {each.problem}" for each in latest.values() if each.problem]
    trial.problem = "; ".join(problems) or None
    return trial


def _in_words(mill: Mill, tag: PlcTag | Tag, value: float) -> str:
    drive = tag.drive or next(iter(mill.drives))
    whose = f" of drive {drive}" * (len(mill.drives) > 1)
    if tag.channel:
        return f"{tag.channel}{whose} is {value:.6g} {mill.drives[drive].channels[tag.channel].unit}."
    return f"{tag.state}{whose} is {'on' if value else 'off'}."


async def _try_folder(name: str, mill: Mill, source: Folder, zone: str) -> Trial:
    """The newest file may still be growing, so the one before it counts as well."""
    trial, scanner = Trial(f"{name}, {source.title}"), FolderScanner(source)
    try:
        await asyncio.to_thread(scanner.scan, 0.0)
    except SourceError as error:
        return Trial(trial.title, str(error))
    if not scanner.versions:
        return Trial(trial.title, lines=[f"{scanner.path} has no file that fits {source.pattern} yet."])
    for newest in sorted(scanner.versions, key=lambda each: -scanner.versions[each].modified_ns)[:2]:
        try:
            file = await asyncio.to_thread(LoggerFile, scanner.path / newest, source, mill, zone)
        except InputError as error:
            trial.problem = trial.problem or in_keys(str(error))
            continue
        recording = file.recording
        when = f", from {rfc3339(file.date)}" if file.date and 0 < file.date < 1e11 else ""
        holds = f"{newest} holds {', '.join(recording.channels)} at {recording.rate_hz:g} Hz"
        return Trial(
            trial.title, lines=[f"{holds}{when}. It is dated by {file.dated_by}.", *map(in_keys, recording.notes)]
        )
    return trial
