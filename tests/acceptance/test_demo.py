"""The demo, from an installed package and away from the checkout."""

import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil

from tests.plant import MILLWARD, Process
from tests.reference import ROOT
from tests.servers import free_port, program, wait_for

FOUR = {"bending_range", "peak_torque", "start_count", "delta_t"}
STORY = ("raised", "escalated", "aligned", "cleared")


def uv():
    own = ROOT / ".tools/uv/bin/uv"
    return own if own.exists() else program("uv")


def test_ctrl_c_stops_the_demo_while_it_compiles(tmp_path):
    scratch, port = tmp_path / "scratch", free_port()
    scratch.mkdir()
    env = {"TMPDIR": str(scratch), "NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    demo = Process([*MILLWARD, "demo", "--port", port], tmp_path, port, env)
    try:
        children = psutil.Process(demo.process.pid).children
        wait_for(demo.log)
        first, second = children()
        assert demo.log().startswith(f"Open http://127.0.0.1:{port}/\n") and demo.http.get("/").is_success
        assert demo.stop(signal.SIGINT) == 0
    finally:
        demo.kill()
    assert not first.is_running() and not second.is_running() and not os.listdir(scratch)
    assert "Traceback" not in demo.log() and "is ready" not in demo.log()


def test_a_wheel_runs_the_demo_which_raises_the_four_alarms_and_stops_on_ctrl_c(tmp_path):
    subprocess.run([uv(), "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    subprocess.run([uv(), "venv", "--quiet", "--python", sys.executable, tmp_path / "env"], check=True)
    install = [uv(), "pip", "install", "--quiet", "--no-deps", "--python", tmp_path / "env", *tmp_path.glob("*.whl")]
    subprocess.run(install, check=True)
    # Lends the dependencies. A folder that is named this way does not have its own .pth files read, so the checkout
    # stays out of reach.
    packages = next((tmp_path / "env").glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    scratch, port = tmp_path / "scratch", free_port()
    scratch.mkdir()
    demo = Process([tmp_path / "env/bin/millward", "demo", "--port", port], tmp_path, port, {"TMPDIR": str(scratch)})
    try:
        demo.wait_until_ready(200)
        wait_for(lambda: {alarm["rule"] for alarm in demo.items("alarms")} >= FOUR, what=demo.log)
        sick = "mills/misaligned/drives/a"
        wait_for(lambda: demo.items(f"{sick}/gaps") and len(demo.items(f"{sick}/repairs")) == 3, what=demo.log)
        assert [each["topic"] for each in demo.items("rejects")] == ["mills/misaligned/a/values"]
        assert demo.items("alarms", mill="healthy", state="all") == []
        life = demo.get(f"{sick}/life")
        assert life["life_years"] < 5 and not life["provisional"] and len(demo.items("mills/hard-starts/starts")) > 10
        told = [each["action"] for each in demo.items("journal", mill="realigned")][:0:-1]
        assert [each for each in told if each in STORY] == list(STORY)
        gain = demo.get("mills/realigned/drives/a/alignment")
        assert gain["before"]["bending_range_mpa"]["value"] > 86 > 20 > gain["after"]["bending_range_mpa"]["value"]
        assert demo.items("mills/hard-starts/starts")[1]["drives"]["a"]["comparison"]["switch_on"]["trend"]["rising"]
        wait_for(lambda: demo.get("mills/dead-gauge")["drives"]["a"]["health"]["pinion_bending"] == "dead")
        wait_for(lambda: all(tag["last_heard"] for tag in demo.get("mills/plc-only")["drives"]["a"]["tags"]))
        assert demo.get("mills/plc-only")["state"] == "steady" and not demo.items(
            "alarms", mill="plc-only", state="all"
        )
        assert all(mill["simulated"] for mill in demo.items("mills"))
        for path in ("/", "/docs", "/static/pages/fleet.js", "/static/plotly.min.js", "/static/swagger-ui.css"):
            assert demo.http.get(path).is_success
        assert demo.stop(signal.SIGINT) == 0
    finally:
        demo.kill()
    assert "Traceback" not in demo.log() and not os.listdir(scratch)
    assert list(Path(packages).glob("drivetrain/**/*.nbi"))
