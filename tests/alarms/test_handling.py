"""Every transition of the state table, from findings and requests to what REST shows."""

import asyncio
import json

import httpx
import pytest

from alarms import handling, register
from alarms.finding import Finding, Reading
from drivetrain.times import rfc3339
from service.api.app import create_app
from service.web_server import listen, serving
from storage.tables import tokens
from tests.findings import DAY_S, find, reading
from tests.reference import T0
from tests.rig import Rig
from tests.servers import free_port

ASIDE = {"shelve": "shelved", "suppress": "suppressed", "out-of-service": "out_of_service"}
WAYS_TO = {
    "normal": "warning ack clear",
    "unacknowledged": "warning",
    "acknowledged": "warning ack",
    "returned": "warning clear",
} | {state: f"warning {action}" for action, state in ASIDE.items()}
TABLE = [
    ("normal", "warning", "unacknowledged"),
    ("unacknowledged", "ack", "acknowledged"),
    ("unacknowledged", "clear", "returned"),
    ("acknowledged", "clear", "normal"),
    ("acknowledged", "critical", "unacknowledged"),
    ("returned", "ack", "normal"),
    ("returned", "warning", "unacknowledged"),
    *((before, action, after) for before in WAYS_TO for action, after in ASIDE.items()),
    *((before, "release", "unacknowledged") for before in ASIDE.values()),
    *((before, "clear release", "normal") for before in ASIDE.values()),
    *((before, "clear warning critical", before) for before in ASIDE.values()),
    ("shelved", "wait", "unacknowledged"),
    ("shelved", "clear wait", "normal"),
    ("shelved", "suppress wait", "suppressed"),
]


@pytest.fixture
def rig(sqlite):
    return Rig(sqlite)


def play(rig, steps):
    """Returns the state of the newest bending alarm."""
    for step in steps.split():
        if step in ("warning", "critical", "clear"):
            find(rig, step)
        elif step in ("fault", "mended"):
            fault = Reading("warning", 12, 10, "s", "Check the gauge.", 1.0)
            with rig.database.write() as connection:
                finding = Finding("sensor_fault", "a", "pinion_bending", rig.now, None if step == "mended" else fault)
                register.apply_findings(connection, "sag1", [finding])
        elif step == "wait":
            rig.now += 600
            handling.end_shelving(rig.database, rig.now)
        else:
            expiry = {"duration_s": 600} if step == "shelve" else {}
            rig.post(f"alarms/{rig.alarms('bending_range')[-1]['id']}/{step}", who="Ann", why="a test", **expiry)
    return rig.alarms("bending_range")[-1]["state"]


def test_every_transition_of_the_state_table(rig):
    for before, steps, after in TABLE:
        assert play(rig, WAYS_TO[before]) == before
        assert play(rig, steps) == after, (before, steps)
        assert rig.items("journal", limit=1)[0]["details"]["state"] == after
        assert play(rig, "suppress clear release") == "normal"


def test_shelving_lasts_until_its_expiry_and_all_is_journalled(database):
    rig = Rig(database)
    play(rig, "warning")
    until = rfc3339(rig.now + 601)
    assert rig.post("alarms/1/shelve", until=until, who="Ann", why="realigning")["shelved_until"] == until
    assert [play(rig, "notes wait"), play(rig, "wait")] == ["shelved", "unacknowledged"]
    assert [(each["action"], each["who"], each["why"]) for each in rig.items("journal")[::-1]] == [
        ("raised", "millward", ""),
        ("shelved", "Ann", "realigning"),
        ("noted", "Ann", "a test"),
        ("released", "millward", "the shelving has expired"),
    ]


def test_what_does_not_apply_is_refused(rig):
    play(rig, "warning ack clear warning")
    for path, body, status, cause in [
        ("1/suppress", {}, 409, "alarm 2 has taken its place"),
        ("2/release", {}, 409, "set aside"),
        ("2/shelve", {}, 422, "must expire"),
        ("2/shelve", {"until": rfc3339(T0)}, 422, "next 30 days"),
        ("2/notes", {"why": ""}, 422, "why"),
        ("3/release", {}, 404, "no alarm 3"),
    ]:
        answer = rig.http.post(f"/api/v1/alarms/{path}", json=body)
        assert (answer.status_code, cause in answer.text) == (status, True), answer.text
    with rig.database.write() as connection:
        rig.http.headers["Authorization"] = f"Bearer {tokens.create(connection, tokens.Holder('Bo', 'operator'), T0)}"
    answers = [rig.http.post(f"/api/v1/alarms/2/{action}", json={"duration_s": 9}) for action in ASIDE]
    assert [answer.status_code for answer in answers] == [200, 403, 403]


@pytest.mark.parametrize(
    ("steps", "state"),
    [
        ("warning fault", "unacknowledged"),
        ("fault critical", "unacknowledged"),
        ("warning suppress fault mended", "suppressed"),
        ("warning shelve fault mended", "shelved"),
    ],
)
def test_a_sensor_fault_leaves_other_alarms_as_they_are(rig, steps, state):
    assert play(rig, steps) == state


def test_the_load_shows_floods_chatter_and_standing_alarms(database):
    rig = Rig(database)
    began = rig.now // 600 * 600
    find(rig, "critical", rule="delta_t", time=began - 2 * DAY_S)
    for number in range(11):
        find(rig, "warning", time=began + 20 * number)
        find(rig, "clear", time=began + 20 * number + 5)
    load = rig.get("alarms/load", **{"from": rfc3339(began), "to": rfc3339(began + 6000)})
    assert [load[key] for key in ("count", "mean_per_10_min", "peak_per_10_min", "flood_pct")] == [11, 1.1, 11, 10]
    assert [each["rule"] for each in load["chattering"] + load["standing"]] == ["bending_range", "delta_t"]
    assert reading("critical").value == load["standing"][0]["value"]


def test_the_stream_resumes_after_a_break_and_holds_no_connection(rig):
    port = free_port()

    async def listen_for(count, meanwhile, **headers):
        async with (
            httpx.AsyncClient(trust_env=False) as client,
            client.stream("GET", f"http://127.0.0.1:{port}/api/v1/alarms/stream", headers=headers) as answer,
        ):
            play(rig, meanwhile)
            events = []
            async for line in answer.aiter_lines():
                events += [json.loads(line[6:])] if line.startswith("data: ") else []
                if len(events) == count:
                    break
            return events

    async def run():
        with listen("127.0.0.1", port) as listener:
            async with serving(create_app(rig.service), listener, rig.settings.api):
                play(rig, "warning")
                (first,) = await listen_for(1, "ack")
                play(rig, "critical")
                return [first, *await listen_for(2, "clear", **{"Last-Event-ID": str(first["id"])})]

    events = asyncio.run(run())
    assert [(each["id"], each["action"]) for each in events] == [(2, "acknowledged"), (3, "escalated"), (4, "cleared")]
    assert events[-1]["alarm"] == rig.get("alarms/1")
    assert rig.database.engine.pool.checkedout() == 0
