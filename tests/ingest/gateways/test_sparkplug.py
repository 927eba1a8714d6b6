"""A Sparkplug node's session, with payloads that Eclipse Tahu has encoded."""

import pytest

from ingest.gateways.discovery import Discovery
from ingest.gateways.rebirths import RebirthPace
from tests.gateway_site import DE, NDE, POWER, RUN, GatewaySite, bare_mill, named_tags
from tests.tahu import tahu

DATA = "spBv1.0/plant/DDATA/edge/sag1"
# Alias, type and first value.
METRICS = {DE: (7, "Float", 52.1), NDE: (8, "Int16", 50), POWER: (300, "UInt32", 4100), RUN: (2, "Boolean", True)}
GOOD, MISSING = {"good"}, {"missing"}


@pytest.fixture(scope="module")
def codec():
    with tahu("encode") as codec:
        yield codec


class Edge(GatewaySite):
    def __init__(self, database, codec, **keys):
        super().__init__(database, bare_mill(named_tags(DATA, "sparkplug", **keys)))
        self.codec, self.seq = codec, 250

    def say(self, kind, metrics=(), device="sag1"):
        self.seq = (self.seq + 1) % 256
        payload = self.codec.encode(timestamp=round(1000 * self.now), seq=self.seq, metrics=list(metrics))
        return self.send(f"spBv1.0/plant/{kind}/edge" + f"/{device}" * (kind[0] == "D"), payload).wait(2)

    def born(self, bd_seq=3, metrics=METRICS):
        self.say("NBIRTH", [{"name": "bdSeq", "type": "Int64", "value": bd_seq}])
        # A birth carries the time of each last change.
        long_ago = {"timestamp": round(1000 * (self.now - 86_400))}
        keys = ("alias", "type", "value")
        return self.say(
            "DBIRTH",
            ({"name": name, **dict(zip(keys, each, strict=True))} | long_ago for name, each in metrics.items()),
        )

    def change(self, name, value, **more):
        return self.say("DDATA", [{"alias": METRICS[name][0], "type": METRICS[name][1], "value": value} | more])

    def die(self, bd_seq):
        will = self.codec.encode(timestamp=1, metrics=[{"name": "bdSeq", "type": "Int64", "value": bd_seq}])
        return self.send("spBv1.0/plant/NDEATH/edge", will).wait(2)

    @property
    def healths(self):
        return set(self.drive.health.values())


@pytest.fixture
def edge(sqlite, codec):
    return Edge(sqlite, codec).born()


def test_aliases_outlast_a_restart_and_other_devices_keep_the_sequence_and_the_values_alive(edge):
    for _ in range(8):
        edge.wait(100).say("DDATA", [{"alias": 99, "type": "Float", "value": 88}], device="ball2")
    assert edge.restart().change(DE, 55.3).drive.delta_t_k == 5.3
    assert (edge.healths, edge.drive.state, edge.link.published, edge.causes) == (GOOD, "steady", [], [])


def test_data_without_a_type_takes_that_of_its_birth(sqlite, codec):
    edge = Edge(sqlite, codec).born(metrics=METRICS | {DE: (7, "Float", 1.5), NDE: (8, "Int16", 2)})
    # Tahu always sends the type. This is one metric with alias 8 and the int_value 0xFFFD, and seq 253.
    edge.send(DATA, bytes.fromhex("1206100850fdff0318fd01")).wait(2)
    assert edge.drive.latest["pinion_temp_nde"].value == -3


@pytest.mark.parametrize(
    "change",
    [
        {"value": None},
        *({"value": 0, "properties": {"Quality": {"type": "Int32", "value": code}}} for code in (0, 500)),
    ],
)
def test_a_null_or_bad_metric_is_missing(edge, change):
    assert edge.change(DE, **change).drive.health["pinion_temp_de"] == "missing"
    assert edge.change(DE, 53, properties={"Quality": {"type": "Int32", "value": 192}}).drive.delta_t_k == 3


def test_a_historical_metric_is_trended_and_leaves_the_present_value(edge):
    then = edge.now - 120
    edge.change(DE, 90, isHistorical=True, timestamp=round(1000 * then)).wait(70)
    (series,) = edge.commit().drive("trends", series="pinion_temp_de", resolution_s=1)["items"]
    assert series["points"][0]["mean"] == 90
    assert (edge.drive.delta_t_k, edge.healths, edge.timeline("delta_t")) == (2.1, GOOD, [])


def test_only_the_death_of_the_present_connection_counts(edge):
    assert edge.die(bd_seq=2).healths == GOOD
    assert (edge.die(bd_seq=3).healths, edge.drive.state, edge.fit_reason) == (MISSING, "unknown", "sensor_fault")
    assert (edge.born(bd_seq=4).healths, edge.drive.delta_t_k, edge.status.starts_30d) == (GOOD, 2.1, 0)


def test_a_device_dies_alone(edge):
    assert edge.say("DDEATH", device="ball2").healths == GOOD
    assert edge.say("DDEATH").wait(20).say("NDATA").healths == MISSING


def test_a_start_while_the_node_was_away_is_counted_once(edge):
    edge.change(RUN, False).change(POWER, 0).wait(30).die(bd_seq=3).wait(300).born(bd_seq=4)
    assert (edge.drive.state in ("starting", "steady"), edge.status.starts_30d) == (True, 1)


def test_an_unknown_alias_asks_for_a_rebirth_and_no_other_alias_is_trusted_until_then(edge, codec):
    edge.say("DDATA", [{"alias": 9, "type": "Float", "value": 1}, {"alias": 7, "type": "Float", "value": 61}])
    ((topic, payload),) = edge.link.published
    (metric,) = (request := codec.decode(payload))["metrics"]
    assert (topic, "seq" in request, "alias" in metric) == ("spBv1.0/plant/NCMD/edge", False, False)
    assert (metric["name"], metric["type"], metric["value"]) == ("Node Control/Rebirth", "Boolean", True)
    assert edge.drive.delta_t_k == 2.1 and "alias 9" in edge.causes[0]


@pytest.mark.parametrize("rebirth", [True, False])
def test_after_a_missed_message_the_values_that_are_not_sent_again_are_given_up(sqlite, codec, rebirth):
    edge = Edge(sqlite, codec, rebirth=rebirth).born()
    edge.seq += 1
    edge.change(DE, 53).wait(30).change(DE, 54)
    assert [name for name, health in edge.drive.health.items() if health == "good"] == ["pinion_temp_de"]
    assert len(edge.link.published) == rebirth


def test_a_tag_that_is_added_asks_for_the_birth_again(sqlite, codec):
    edge = Edge(sqlite, codec, channels=["pinion_temp_de"]).born()
    edge.restart(bare_mill(named_tags(DATA, "sparkplug"))).change(DE, 53)
    assert len(edge.link.published) == 1


def test_a_node_that_never_answers_is_asked_ever_less_often():
    pace = RebirthPace()
    assert [at_s for at_s in range(2000) if pace.may_ask("node", at_s)] == [0, 5, 15, 35, 75, 155, 315, 635, 1235, 1835]


def test_a_member_of_a_template_is_named_by_its_path(sqlite, codec):
    edge = Edge(sqlite, codec, channels=["pinion_temp_de"], run_bit=False, name="Pinion/DE")

    def pinion(celsius, **keys):
        members = [{"name": "DE", "type": "Double", "value": celsius}, {"name": "Oil", "type": "Double", "value": 88}]
        return [{"alias": 4, "type": "Template", "value": {"templateRef": "P", "metrics": members}} | keys]

    edge.say("NBIRTH").say("DBIRTH", pinion(51.5, name="Pinion")).say("DDATA", pinion(52.25))
    assert edge.drive.latest["pinion_temp_de"].value == 52.25


def test_a_birth_without_the_name_and_a_payload_that_is_no_protobuf_say_so(sqlite, codec):
    edge = Edge(sqlite, codec).born(metrics={DE: METRICS[DE]}).send(DATA, {"v": 1}).send(DATA, b"\x12\x7f\x01")
    assert edge.causes == [
        f"the birth has no metric '{NDE}'",
        "the payload is JSON, and not Sparkplug B's protobuf",
        "the payload is broken, or not Sparkplug B's protobuf",
    ]


def test_discovery_follows_aliases_and_deaths(sqlite, codec):
    edge, found = Edge(sqlite, codec), Discovery()
    edge.send = lambda topic, payload: found.feed(topic, payload) or edge
    edge.change(NDE, 1)
    assert "birth" in found.problems[DATA]
    edge.born().change(NDE, -4)
    assert {each.keys["name"]: each.value for each in found.tags} == {DE: 52.1, NDE: -4, POWER: 4100, RUN: True}
    assert found.tags[0].keys == {"topic": DATA, "format": "sparkplug", "name": RUN} and not found.problems
    edge.die(bd_seq=3)
    assert {(each.value, each.is_good) for each in found.tags} == {(None, False)}


def test_a_run_bit_that_last_changed_long_before_the_birth_tells_the_state(sqlite, codec):
    edge = Edge(sqlite, codec, channels=["pinion_temp_de"]).born()
    assert (edge.wait(20).say("NDATA").drive.state, edge.status.starts_30d) == ("steady", 0)
