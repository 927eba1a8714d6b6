"""Eclipse Tahu's Sparkplug node and the service, on a real Mosquitto with the access list that is shipped."""

from tests.gateway_site import DE, NDE, POWER, RUN, bare_mill, named_tags
from tests.plant import Plant
from tests.reference import ROOT
from tests.servers import Mosquitto, wait_for
from tests.tahu import tahu

TAGS = named_tags("spBv1.0/plant/DDATA/edge/sag1", "sparkplug")


def test_a_node_is_followed_through_a_restart_of_either_side(tmp_path, sqlite_url, preloaded):
    broker = Mosquitto(acl_file="access")
    # The service has no login here, so it gets the lines of its user as an anonymous one.
    (broker.folder / "access").write_text((ROOT / "deploy/mosquitto/access").read_text().replace("user millward\n", ""))

    def drive():
        return service.get("mills/sag1")["drives"]["a"]

    def shows(delta_t_k):
        wait_for(lambda: drive()["delta_t_k"] == delta_t_k, what=lambda: f"{drive()}\n{service.log()}")

    with broker, Plant(tmp_path, broker, sqlite_url, preloaded) as plant:
        plant.configure({"sag1": bare_mill(TAGS, limits={"delta_t": {"delay_s": 2}})}, mqtt={"commit_s": 0.25})
        with tahu(broker.url) as node:
            assert node.ask({"born": {DE: 52.5, NDE: 50.1, POWER: 4100, RUN: True}}) == "born"
            service = plant.serve()
            # It has missed the birth, and asks for it.
            assert (node.ask({"change": {DE: 53.1}}), node.hear()) == ("sent", "born")
            shows(3.0)
            assert drive()["state"] == "steady"

            service.stop()
            service = plant.serve()
            node.ask({"change": {DE: 83.1}})
            (alarm,) = wait_for(lambda: service.items("alarms", rule="delta_t"), what=service.log)
            assert (alarm["severity"], alarm["value"], service.log().count("rebirth")) == ("critical", 33.0, 0)

            service.stop()
            node.ask({"change": {NDE: 52.1}})
            service = plant.serve()
            node.ask({"change": {POWER: 4000}})
            shows(31.0)
        wait_for(lambda: set(drive()["health"].values()) == {"missing"}, what=drive)

        with tahu(broker.url, 40) as node:
            node.ask({"born": {RUN: True, POWER: 4050, NDE: 53.1, DE: 83.1}})
            node.ask({"change": {NDE: 54.1}})
            shows(29.0)
            assert set(drive()["health"].values()) == {"good"}
        assert service.items("alarms", rule="delta_t")[0]["active"] and service.get("mills/sag1")["starts_30d"] == 0
        assert "Traceback" not in service.log()
