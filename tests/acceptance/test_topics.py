"""Topics that a real Mosquitto withholds or retains, and a connection that it drops."""

import asyncio
import time

import paho.mqtt.client as mqtt

from ingest.ledger_edits import Author
from ingest.mill_changes import rename_mill
from ingest.mqtt.broker import parse_broker
from ingest.mqtt.connection import connect
from tests.plant import Plant
from tests.receivers import Mailbox, WebServer
from tests.reference import mill_table
from tests.rig import running
from tests.servers import Mosquitto, wait_for

TAGS = [
    {"topic": "plc/starter", "state": "running", "field": "run"},
    *({"topic": f"plc/{end}", "channel": f"pinion_temp_{end}"} for end in ("de", "nde")),
]
ACCESS = """
topic readwrite mills/#
topic readwrite millward/#
topic write plc/#
topic read plc/starter
topic read plc/nde
"""


def test_a_tag_that_the_access_list_withholds_shows_as_never_heard(tmp_path, sqlite_url, preloaded):
    broker = Mosquitto(acl_file="access")
    (broker.folder / "access").write_text(ACCESS)
    with broker, Plant(tmp_path, broker, sqlite_url, preloaded) as plant:
        plant.configure({"sag1": mill_table(tags=TAGS)}, mqtt={"commit_s": 0.25})
        service = plant.serve()

        def tags():
            return {each["topic"]: each for each in service.get("mills/sag1")["drives"]["a"]["tags"]}

        plant.publish(("plc/de", 55), ("plc/nde", 50), ("plc/starter", {"run": False}))
        wait_for(lambda: tags()["plc/starter"]["last_heard"])
        denied, allowed = tags()["plc/de"], tags()["plc/nde"]
        assert denied["last_heard"] is None and "access list" in denied["advice"]
        assert allowed["last_heard"] and allowed["advice"] is None
        # Health waits for the other thermometer of the pair, which is no reason to call it good.
        assert service.get("mills/sag1")["drives"]["a"]["health"] == {"pinion_temp_nde": "good"}


def retained_topics(broker):
    """The broker sends what it retains before it answers the next request."""
    client, found, answered = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), set(), []
    client.on_message = lambda _client, _data, message: message.retain and found.add(message.topic)
    client.on_unsubscribe = lambda *_answer: answered.append(True)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("millward/#")
    client.unsubscribe("millward/#")
    while not answered:
        assert client.loop() == mqtt.MQTT_ERR_SUCCESS
    client.disconnect()
    return found


def test_a_retired_or_renamed_mill_leaves_nothing_retained_and_its_people_are_told(
    tmp_path, mosquitto, sqlite, sqlite_url, preloaded
):
    def topics(*alarmed, quiet=()):
        alarms = {f"millward/{mill}/alarms/peak_torque/a" for mill in alarmed}
        return {"millward/status", *alarms, *(f"millward/{mill}/status" for mill in (*alarmed, *quiet))}

    def configure(*mills):
        hooks = {name: {"url": web.url, "format": name} for name in ("slack", "teams")}
        mills = dict.fromkeys(mills, mill_table(despike=False))
        plant.configure(mills, email=mailbox.table(group_s=0), webhooks=hooks, mqtt={"commit_s": 0.25})

    mailbox, web = Mailbox(), WebServer(lambda _body: (200, "ok"))
    with Plant(tmp_path, mosquitto, sqlite_url, preloaded) as plant, mailbox.open(), web:
        configure("sag1", "sag2", "ball1")
        service = plant.serve()
        for mill in ("sag1", "sag2", "ball1"):
            plant.send([("a", running(1, start=time.time() - 1, torque_knm=900))], mill)
        wait_for(lambda: retained_topics(mosquitto) == topics("sag1", "sag2", "ball1"))
        wait_for(lambda: mailbox.mails)
        service.stop()
        for old, new in (("sag1", "primary"), ("sag2", "secondary")):
            rename_mill(sqlite, old, new, Author("Ann", "new names", time.time()))
        # A new mill takes one of the old keys.
        configure("primary", "secondary", "sag2")
        service = plant.serve()
        expected = topics("primary", "secondary", quiet=["sag2"])
        wait_for(lambda: retained_topics(mosquitto) == expected, what=lambda: retained_topics(mosquitto))
        wait_for(lambda: any("No longer watched" in subject for _, subject in mailbox.take()), what=service.log)
        wait_for(lambda: sum("No longer watched" in repr(each) for each in web.requests) == 2, what=service.log)
        assert "Traceback" not in service.log()


def test_a_socket_that_closes_just_after_an_acknowledgement_is_not_watched_for_writing(mosquitto):
    async def close_under_a_write():
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _loop, context: errors.append(context))
        async with connect(parse_broker(mosquitto.url), "a", ["t"], list) as connection:
            connection.acknowledge([1])
            # As paho does when it reads the end of the stream.
            connection._paho._loop_rc_handle(7)
            await asyncio.sleep(0)
        return errors

    assert asyncio.run(close_under_a_write()) == []
