"""The optional models, from configuration and messages to what REST, the report and the commands show."""

import csv
import math
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from drivetrain.errors import InputError
from drivetrain.simulation import Rest, Run
from ingest.messages import Event, Samples, Values
from service.commands import studies
from service.configuration import load_settings
from service.reports.report import report_html
from tests.other_mills import CHARGE, cam_mill_table, published_start, ring_ball_messages, ring_ball_table
from tests.plant import write_site
from tests.reference import ROOT, T0, mill_table
from tests.rig import RATED_KNM, RATED_RPM, Rig, cut, running

MPA_PER_K = 95.256 / 50


def trunnion_mill(channels=None, **keys):
    table = mill_table(channels=channels)
    table["trunnions"]["feed"] |= keys
    return table


def wall(at_s, inner_c, key="feed"):
    return Values(T0 + at_s, {f"{key}_trunnion_temp_inner": inner_c, f"{key}_trunnion_temp_outer": 50.0})


def models(rig):
    return rig.get("mills/sag1/models")


def test_a_mill_without_models_has_only_nulls_and_imports_none(sqlite):
    assert models(Rig(sqlite, mill_table(trunnions={}))) == dict.fromkeys(("trunnions", "charge", "cam", "ring_ball"))
    script = (
        "import sys; from ingest.pipeline.mill import MillPipeline; from tests.reference import reference_mill; "
        "import service.views.models; MillPipeline('m', reference_mill(trunnions={})); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    unwanted = {f"drivetrain.{name}" for name in ("trunnion", "charge", "cam", "ring_ball.start")}
    assert unwanted.isdisjoint(loaded.split())


def test_a_trunnion_warns_escalates_and_clears_even_at_rest(sqlite):
    steps = [(0, 86), (100, 100), (200, 70)]
    rig = Rig(sqlite).send(
        [Event(T0 - 9, "switch_off"), *(wall(at + s, c) for at, c in steps for s in range(0, 100, 10))]
    )
    (alarm,) = rig.alarms("trunnion_stress")
    assert [severity for _, severity in rig.timeline("trunnion_stress")][:2] == ["warning", "critical"]
    assert (alarm["raised_at"][11:19], alarm["cleared_at"][11:19]) == ("00:01:00", "00:03:20")
    inner, outer = rig.drive("trends", series=[f"trunnion_stress_{side}_feed" for side in ("inner", "outer")])["items"]
    assert (inner["unit"], min(point["min"] for point in inner["points"])) == ("MPa", approx(-95.256, abs=1e-3))
    assert max(point["max"] for point in outer["points"]) == approx(76.173, abs=1e-3)


def test_slow_cycles_are_counted_across_restarts(sqlite):
    rig = Rig(sqlite)
    # ASTM E1049's example in steps of 5 K: a closed cycle of 4, and 9 as the largest open one.
    for hour, level in enumerate([-2, 1, -3, 5, -1, 3, -4, 4, -2]):
        rig.send([wall(3600 * hour, 50.0 + 5 * level)])
    (station,) = models(rig)["trunnions"]["stations"]
    assert (station["closed_cycles"], station["histogram"]) == (1, [{"from_mpa": 35, "to_mpa": 40, "cycles": 1}])
    assert station["largest_range_mpa"] == approx(45 * MPA_PER_K, rel=1e-4)


def test_stations_take_their_inner_temperature_or_the_heat_flow_and_share_one_alarm(sqlite):
    names = "feed_neck_trunnion_temp_inner", "feed_neck_trunnion_temp_outer", "feed_end_trunnion_temp_outer"
    channels = {name: {"unit": "degC"} for name in names} | {"feed_trunnion_heat_flow": {"unit": "W"}}
    rig = Rig(sqlite, trunnion_mill(channels, stations=["neck", "end"], length_mm=800, conductivity_w_per_m_k=45))
    watts = 2 * math.pi * 45 * 0.8 * 50 / math.log(1.4)
    rig.send(Values(T0 + at, dict(zip(channels, (90, 50, 50, watts), strict=True))) for at in range(0, 90, 10))
    found = [
        (each["station"], each["from_heat_flow"], each["inner_stress_mpa"])
        for each in models(rig)["trunnions"]["stations"]
    ]
    assert found == [("neck", False, approx(-40 * MPA_PER_K, abs=1e-3)), ("end", True, approx(-95.256, abs=1e-3))]
    (alarm,) = rig.alarms()
    assert alarm["severity"] == "critical" and "feed trunnion at end" in alarm["advice"]


@pytest.mark.parametrize("block", [137, 40_000])
def test_power_and_fill_come_from_both_drives_whatever_the_blocks(sqlite, block):
    # A segment of half angle 60° fills 19.55 %, and its area times its centroid's radius is 2/3 R³ sin³ 60°.
    mill_rad_s = RATED_RPM * 21 / 322 * math.pi / 30
    power_kw = (
        250
        + 1.29 * 3.5 * 5 * 9.81 * 2 / 3 * (4.5 * math.sin(math.pi / 3)) ** 3 * math.sin(math.radians(36)) * mill_rad_s
    )
    rig = Rig(sqlite, mill_table(dual=True, charge=CHARGE, despike=False))
    for drive, share in (("a", 0.55), ("b", 0.45)):
        blocks = cut(running(40, torque_knm=share * power_kw / (RATED_RPM * math.pi / 30), rate_hz=200.0), block)
        assert models(rig)["charge"]["fill_pct"] is None
        rig.send((drive, each) for each in blocks[:30]).send((drive, each) for each in blocks[30:])
    charge = models(rig)["charge"]
    assert (charge["shaft_power_kw"], charge["energy_kwh"]) == approx((power_kw, power_kw * 40 / 3600), rel=1e-3)
    assert (charge["fill_pct"], charge["other_fill_pct"]) == approx((19.55, 80.45), abs=0.01)
    assert charge["speed_of_critical_pct"] == approx(100 * 11.485 / (42.305 / 3), rel=1e-4)
    power, speed = rig.drive("trends", series=["shaft_power", "speed_of_critical"])["items"]
    assert (power["unit"], power["points"][-1]["mean"]) == ("kW", approx(0.55 * power_kw, rel=1e-4))
    assert speed["points"][-1]["mean"] == approx(charge["speed_of_critical_pct"])
    with rig.service.scope() as scope:
        page = report_html(scope, ["sag1"], "Report", (T0, T0 + 40))
    assert "Estimated fill" in page and "a fill of 80 % draws the same power" in page


@pytest.mark.parametrize(("starter", "power_kw"), [("lrs", approx(5200, rel=1e-4)), ("vsd", None)])
def test_without_a_speed_only_a_fixed_speed_mill_has_a_power(sqlite, starter, power_kw):
    rig = Rig(sqlite, mill_table(charge=CHARGE, starter=starter, channels=["pinion_torque"]))
    rig.send([Samples(T0, 100.0, {"pinion_torque": np.full(3000, RATED_KNM)}, "run", 0, True)])
    assert models(rig)["charge"]["shaft_power_kw"] == power_kw


def test_a_cam_mill_names_its_roller_passing_and_gives_its_contact_force(sqlite):
    rig = Rig(sqlite, cam_mill_table()).play([Rest(2), Run(70)], block_s=20, rate_hz=250)
    peak = max(rig.drive("spectra")["items"][0]["peaks"], key=lambda each: each["amplitude_pct"])
    assert (peak["name"], peak["frequency_hz"]) == ("roller_passing", approx(20, abs=0.1))
    cam, ring_nm = models(rig)["cam"], 40 * 3700 / (1200 * math.pi / 30)
    force_kn = ring_nm / (870 * math.cos(math.radians(28.5)))
    assert cam["drives"]["a"]["force_kn"] == approx(force_kn, rel=0.02)
    assert rig.drive("trends", series="cam_force")["items"][0]["points"][-1]["mean"] == approx(force_kn, rel=0.02)
    assert rig.alarms() == []


def test_a_ring_ball_start_is_the_same_in_any_blocks_and_across_a_restart(sqlite):
    parts = [each for _, each in ring_ball_messages() if isinstance(each, Samples) and each.length]
    channels = {name: np.concatenate([each.channels[name] for each in parts]) for name in parts[0].channels}
    rig, found = Rig(sqlite, ring_ball_table()), []
    for day, edges in enumerate(([], 733)):
        blocks = cut(Samples(T0 + day * 80_000, 1000.0, channels, f"day-{day}", 0, True), edges)
        rig.send(blocks[:20]).send(blocks[20:])
        found.append(models(rig)["ring_ball"])
    assert found[0]["clutch_slip_s"] == found[1]["clutch_slip_s"] == approx(published_start(False).slip_s, abs=0.1)
    assert found[0]["start_peak_knm"] == found[1]["start_peak_knm"]
    assert 0 < found[0]["shaft_damage"] < found[1]["shaft_damage"]
    starts = [each["drives"]["a"] for each in rig.items("mills/sag1/starts")]
    assert [(each["outcome"], each["shafts"]["pinion"]["hump"]) for each in starts] == [("completed", None)] * 2
    assert rig.alarms() == []


def test_slip_is_timed_from_speeds_that_come_as_values(sqlite):
    rig = Rig(sqlite, ring_ball_table())
    shares = [(at, np.clip(at - 10, 0, 1), np.clip((at - 10) / 8, 0, 1)) for at in np.arange(0, 40, 0.5).tolist()]
    rig.send(
        Values(T0 + at, {"motor_speed": 740 * motor, "pinion_speed": 48.75 * shaft}) for at, motor, shaft in shares
    )
    (start,) = rig.items("mills/sag1/starts")
    assert (start["drives"]["a"]["clutch_slip_s"], start["drives"]["a"]["main_shaft_peak_pct"]) == (8, None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (mill_table(charge=CHARGE | {"fill_pct": 101}), "charge.fill_pct"),
        (
            trunnion_mill(stations=["neck"]),
            "trunnions.feed.stations: expected the channel feed_neck_trunnion_temp_outer",
        ),
        (trunnion_mill({"feed_trunnion_heat_flow": {"unit": "kW"}}), "trunnions.feed.length_mm"),
        (trunnion_mill(length_mm=800), "trunnions.feed.conductivity_w_per_m_k"),
        (cam_mill_table(roller_circle_radius_mm=884), "cam.roller_circle_radius_mm: .* 883.9.*undercut"),
        (cam_mill_table(roller_circle_radius_mm=882, roller_radius_mm=23), "cam.roller_radius_mm: .*undercut"),
        (cam_mill_table() | {"girth_teeth": 322}, "girth_teeth: expected none"),
        ({key: value for key, value in mill_table().items() if key != "girth_teeth"}, "girth_teeth: expected a number"),
        (ring_ball_table(ball_inner_radius_mm=300), "ring_ball.ball_inner_radius_mm"),
        (ring_ball_table(motor={"magnetisation": [[9, 1], [8, 2]]}), "ring_ball.motor.magnetisation"),
        (ring_ball_table() | {"starter": "lrs"}, "starter"),
        (ring_ball_table() | {"charge": CHARGE}, "charge: expected none"),
    ],
)
def test_an_impossible_mill_is_refused_with_the_keys_name(tmp_path, table, message):
    with pytest.raises(InputError, match=rf"mills\.m\.{message}"):
        load_settings(write_site(tmp_path / "site.toml", {"m": table}))


def test_the_commands_write_their_tables_and_plots(tmp_path, capsys):
    site = write_site(tmp_path / "site.toml", {"lab": cam_mill_table(), "coal": ring_ball_table(load_knm=6)})
    table, plot = tmp_path / "out.csv", tmp_path / "plot.svg"
    studies.cam(site, "lab", table, plot, cusp_depth_mm=0.5)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert (len(rows), float(rows[0]["u_mm"]), float(rows[0]["blended_u_mm"])) == approx((401, 90.63, 90.13), abs=0.005)
    assert "Pressure angle" in plot.read_text() and "may bind" in capsys.readouterr().out
    studies.ring_ball(site, "coal", table, plot, [10.0], [23.19], [0.5])
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["start"] for row in rows] == ["loaded", "phased", "loaded", "phased", "phased"]
    assert float(rows[0]["simulated_slip_s"]) > float(rows[1]["simulated_slip_s"]) == approx(3.07, rel=0.02)
    assert float(rows[4]["simulated_peak_knm"]) != float(rows[1]["simulated_peak_knm"])
    assert "Filling time" in plot.read_text()
    with pytest.raises(InputError, match="filling_s cannot be 0"):
        studies.ring_ball(site, "coal", filling_s=[0.0])
    with pytest.raises(InputError, match="coal has no cam"):
        studies.cam(site, "coal")
