"""Publishes tags and alarms as retained MQTT messages."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from alarms.lifecycle import Alarm
from drivetrain.times import rfc3339
from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import MqttConnection, client_for
from service.plant.leftovers import AlarmPath
from service.plant.tag_cache import TagCache
from service.plant.tags import DRIVE_TAGS, MILL_TAGS, MillTags, unknown_tags
from service.views.alarms import alarm_view

# A connection has one last will, so only a connection of its own lets the broker spoil a mill's status when the service
# dies. Further mills share the service's, since a thousand more connections would cost ingest too much.
MILLS_WITH_A_WILL = 100
RECONNECT_S, SHUTDOWN_S = 2.0, 1.0
ONLINE, OFFLINE = '{"online": true}', '{"online": false}'


def status_payload(tags: MillTags, lifetime_s: float) -> str:
    """The JSON of a mill's status topic."""
    times = {"time": tags.time, "valid_until": tags.time + lifetime_s}
    return json.dumps(
        {name: rfc3339(round(time, 3)) if tags.time else None for name, time in times.items()}
        | {tag.name: tags.values.get(tag.name) for tag in MILL_TAGS}
        | {"drives": {name: {tag.name: own.get(tag.name) for tag in DRIVE_TAGS} for name, own in tags.drives.items()}}
    )


def alarm_topic(prefix: str, alarm: Alarm) -> str:
    return _topic_of(prefix, alarm.mill, (alarm.rule, alarm.drive, alarm.subject))


def _topic_of(prefix: str, mill: str, path: AlarmPath) -> str:
    return "/".join(filter(None, (prefix, mill, "alarms", *path)))


class TagPublisher:
    """Publishes each mill's status and alarms from the tag cache, with a last will that marks them as bad."""

    def __init__(self, cache: TagCache, broker: Broker) -> None:
        self._cache, self._broker, self._mqtt = cache, broker, cache.settings.mqtt
        self._problems: dict[str, str] = {}
        # For each connection that waits: whether it has anything to do.
        self._waiting: dict[asyncio.Event, Callable[[], bool]] = {}

    def problem(self) -> str | None:
        return next(iter(list(self._problems.values())), None)

    def wake(self) -> None:
        """Publish what has changed. Called when the cache has been refreshed, or should have been."""
        for refreshed, has_news in self._waiting.items():
            if has_news():
                refreshed.set()

    async def run(self) -> None:
        names = list(self._cache.settings.mills)
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._stay_connected(None, names[MILLS_WITH_A_WILL:]))
                for name in names[:MILLS_WITH_A_WILL]:
                    group.create_task(self._stay_connected(name, [name]))
        finally:
            self._problems, self._waiting = {}, {}

    def _will(self, mill: str | None) -> tuple[str, str]:
        """The topic and payload of a mill's last will, or of the service's if `mill` is None."""
        if mill is None:
            return f"{self._mqtt.out_prefix}/status", OFFLINE
        tags = unknown_tags(mill, list(self._cache.settings.mills[mill].drives), 0.0)
        return f"{self._mqtt.out_prefix}/{mill}/status", status_payload(tags, 0.0)

    async def _stay_connected(self, owner: str | None, mills: list[str]) -> None:
        """Publish these mills over one connection, which has the last will of `owner`, and reconnect it."""
        client_id = ".".join(filter(None, (self._mqtt.client_id, "out", owner)))
        will, refreshed = aiomqtt.Will(*self._will(owner), qos=1, retain=True), asyncio.Event()
        while True:
            client = client_for(self._broker, identifier=client_id, will=will)
            connection = MqttConnection(client, lambda _burst: None)
            try:
                async with client:
                    self._problems.pop(client_id, None)
                    try:
                        if owner is None:
                            await client.publish(will.topic, ONLINE, qos=1, retain=True)
                        await self._publish(client, connection, mills, refreshed, clears_absent=owner is None)
                    except asyncio.CancelledError:
                        await self._publish_wills(client, {owner, *mills})
                        raise
            except (aiomqtt.MqttError, OSError) as error:
                self._problems[client_id] = f"{self._broker}: {error}"
            finally:
                connection.close_socket()
            if (task := asyncio.current_task()) and task.cancelling():
                # A disconnection that fails has taken the place of the cancellation.
                raise asyncio.CancelledError
            await asyncio.sleep(RECONNECT_S)

    async def _publish_wills(self, client: aiomqtt.Client, owners: set[str | None]) -> None:
        """Publish the wills at a clean stop, since the broker drops the will of a client that disconnects."""
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(SHUTDOWN_S):
                for owner in owners:
                    await client.publish(*self._will(owner), qos=1, retain=True)

    async def _publish(
        self,
        client: aiomqtt.Client,
        connection: MqttConnection,
        mills: list[str],
        refreshed: asyncio.Event,
        *,
        clears_absent: bool,
    ) -> None:
        """Publish everything after connecting, since the broker may have lost it; then what changes."""
        cache, prefix = self._cache, self._mqtt.out_prefix
        sent_tags: dict[str, MillTags] = {}
        sent_alarms: dict[str, Alarm] = {}
        cleared: set[str] = set()

        def has_news() -> bool:
            return clears_absent or not connection.is_open or any(cache.tags(m) is not sent_tags.get(m) for m in mills)

        self._waiting[refreshed] = has_news
        while connection.is_open:
            refreshed.clear()
            if clears_absent and cache.leftovers is not None:
                clears_absent = False
                for mill in sorted(cache.leftovers.keys() - cache.settings.mills.keys()):
                    await self._clear_leftovers(client, mill)
            for mill in mills:
                if (tags := cache.tags(mill)) is sent_tags.get(mill):
                    continue
                if mill not in cleared and mill in cache.alarms:
                    cleared.add(mill)
                    await self._clear_leftovers(client, mill)
                for alarm in cache.alarms.get(mill, ()):
                    if sent_alarms.get(topic := alarm_topic(prefix, alarm)) != alarm:
                        await client.publish(topic, alarm_view(alarm).model_dump_json(), qos=1, retain=True)
                        sent_alarms[topic] = alarm
                payload = status_payload(tags, cache.lifetime_s)
                await client.publish(f"{prefix}/{mill}/status", payload, qos=1, retain=True)
                sent_tags[mill] = tags
            await refreshed.wait()
        raise aiomqtt.MqttError("the connection was lost")

    async def _clear_leftovers(self, client: aiomqtt.Client, mill: str) -> None:
        """Delete what a retired or renamed mill has left retained, but nothing of a mill that has its key now.

        Its alarms are not published as ended, since nobody knows that their causes have.
        """
        cache, prefix = self._cache, self._mqtt.out_prefix
        topics = {_topic_of(prefix, mill, path) for path in (cache.leftovers or {}).get(mill, ())}
        topics -= {alarm_topic(prefix, alarm) for alarm in cache.alarms.get(mill, ())}
        if mill not in cache.settings.mills:
            topics.add(f"{prefix}/{mill}/status")
        for topic in sorted(topics):
            await client.publish(topic, b"", qos=1, retain=True)
