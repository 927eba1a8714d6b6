"""The service as a plant meets it: by mail, and through the control system's own clients."""

import math
import socket
import time

import pytest
from asyncua.sync import Client

from drivetrain.simulation import Behaviour, Run
from tests.receivers import Mailbox, mbpoll, retained
from tests.reference import mill_table, reference_mill
from tests.rig import simulated
from tests.servers import accepts, free_port, wait_for

STATUS = "millward/sag1/status"
FIGURES = ("bending_range_mpa", "peak_torque_pct", "delta_t_k", "reserve_factor")
STALE_S = 6


def send_until_now(plant, seconds):
    steps = [Run(seconds, Behaviour(bending_range_mpa=95), start=False, stop=False)]
    plant.send(simulated(reference_mill(), steps, int(time.time()) - seconds + 1, block_s=5))


def test_mail_outlives_a_kill_and_all_interfaces_agree_with_rest_until_data_stops(plant):
    mailbox, modbus, opcua, broker = Mailbox(), free_port(), free_port(), plant.broker
    plant.configure(email=mailbox.table(group_s=0), modbus={"port": modbus}, mqtt={"commit_s": 0.25})
    with socket.create_server(("127.0.0.1", modbus)):
        service = plant.serve()
        send_until_now(plant, 30)
        wait_for(lambda: service.http.get("/healthz").json()["problems"].keys() == {"email", "modbus"}, 60, service.log)
        assert service.is_ready() and service.metric('millward_interface_failing{interface="modbus"}') == 1
        assert service.metric('millward_delivery_attempts_total{channel="email",outcome="failed"}') >= 1
    wait_for(lambda: retained(broker, STATUS)["good"])
    service.kill()
    wait_for(lambda: not retained(broker, STATUS)["good"] and retained(broker, "millward/status") == {"online": False})

    mills = {"sag1": mill_table(limits={"stale_data": {"warning": STALE_S}})}
    plant.configure(
        mills, email=mailbox.table(), modbus={"port": modbus}, opcua={"port": opcua}, mqtt={"commit_s": 0.25}
    )
    with mailbox.open():
        service = plant.serve()
        wait_for(lambda: mailbox.mails and accepts(opcua), 60, service.log)
    assert mailbox.take()[0][1].startswith("Critical: Primary SAG mill: Pinion shaft bending")

    with Client(f"opc.tcp://127.0.0.1:{opcua}") as client:

        def read_all():
            status = retained(broker, STATUS)["drives"]["a"]
            nodes = (client.get_node(f"ns=2;s=sag1.drives.a.{name}").read_data_value(False) for name in FIGURES)
            return (
                [status[name] for name in FIGURES],
                [each.Value.Value if each.StatusCode.is_good() else each.StatusCode.name for each in nodes],
                [None if math.isnan(each) else each for each in mbpoll(modbus, 22, 4, "3:float")],
            )

        def agree_with_rest():
            drive = service.get("mills/sag1")["drives"]["a"]
            if drive["stale"]:
                send_until_now(plant, STALE_S - 2)
            rest = [drive[name] for name in FIGURES]
            return read_all() == (rest, rest, pytest.approx(rest, rel=1e-5)) and rest

        assert wait_for(agree_with_rest, 40, read_all)[0] == pytest.approx(95, rel=0.05)
        assert mbpoll(modbus, 3, write=[1], kind="4") is None and mbpoll(modbus, 100) is None
        wait_for(lambda: read_all() == ([None] * 4, ["BadNoCommunication"] * 4, [None] * 4), 40, read_all)
    good, _heartbeat, *codes = mbpoll(modbus, 0, 6, "4")
    assert (good, codes) == (0, [65_535, 0, 2, 2])
    (alarm,) = service.items("alarms", rule="bending_range")
    acknowledged = service.post(f"alarms/{alarm['id']}/ack")
    wait_for(lambda: retained(broker, "millward/sag1/alarms/bending_range/a") == acknowledged)
    assert service.stop() == 0 and "Traceback" not in service.log(), service.log()
    assert (
        retained(broker, STATUS)["fit_reason"] == "unknown" and retained(broker, "millward/status")["online"] is False
    )
