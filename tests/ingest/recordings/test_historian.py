import re
from datetime import UTC, datetime

import numpy as np
import pyarrow
import pytest
from pyarrow import parquet

from drivetrain.errors import InputError
from ingest.messages import Values
from ingest.recordings.formats import delimited
from tests.ingest.recordings.reading import DRIVE, analysis, sent_values, written
from tests.plant import millward, write_site
from tests.reference import T0, mill_table
from tests.rig import Rig
from tests.servers import wait_for

DE, NDE = "pinion_temp_de", "pinion_temp_nde"
CHANNELS = {DE: {"unit": "degC"}, NDE: {"unit": "degC"}, "motor_power": {"unit": "kW"}}
TAGS = {DE: "TI1.PV", NDE: "TI2.PV"}


def stamp(seconds):
    return f"{datetime.fromtimestamp(T0 + seconds, UTC):%Y-%m-%d %H:%M:%S}"


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, [stamp(row[0]), *row[1:]])) + "\n" for row in rows)


def site(folder, channels=CHANNELS):
    return write_site(folder / "site.toml", {"m": mill_table(channels=channels) | {"trunnions": {}}})


CHANGES = [(0, "TI1.PV", 50), (0, "TI2.PV", 45), (10, "TI1.PV", 51), (35, "TI2.PV", "I/O Timeout"), (80, "TI2.PV", 46)]
EXPORTS = {
    "long": table("Timestamp,Tag,Value", sorted([*CHANGES, (20, "Run", "Running")], key=lambda row: row[0])),
    "long, tag by tag": table("time,tag,value", sorted(CHANGES, key=lambda row: row[1])),
    "long with quality and unit": table(
        "time,TagName,Value,Quality,UOM",
        [(0, "TI1.PV", 122, 192, "°F"), (0, "TI2.PV", 45, 192, "°C"), (10, "TI1.PV", 123.8, 192, "°F")]
        + [(35, "TI2.PV", 0, 24, "°C"), (80, "TI2.PV", 46, 192, "°C")],
    ),
    "wide": table("time,TI1.PV,TI2.PV", [(0, 50, 45), (10, 51, ""), (35, "", "Bad Input"), (80, "", 46)]),
    "wide with NaN": table("time,TI1.PV,TI2.PV", [(0, 50, 45), (10, 51, ""), (35, "", "NaN"), (80, "", 46)]),
    "a time for each tag": f"t1,TI1.PV,t2,TI2.PV\n{stamp(0)},50,{stamp(0)},45\n{stamp(10)},51,{stamp(35)},Bad\n"
    f",,{stamp(80)},46\n",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_a_value_holds_until_the_next_and_a_bad_one_is_missing(tmp_path, text):
    recording, sent = sent_values(written(tmp_path, text), DRIVE, columns=TAGS)
    expected = [[0, 50, 45], [10, 51, 45], [35, 51, np.nan], [80, 51, 46]]
    assert np.array([[time, own[DE], own[NDE]] for time, own in sent]) == pytest.approx(np.array(expected), nan_ok=True)
    assert (recording.start_time, recording.readings[DE].rate_hz) == (T0, None)


def test_one_tag_of_a_paired_export_ends_where_its_columns_do(tmp_path):
    sent = sent_values(written(tmp_path, EXPORTS["a time for each tag"]), DRIVE, columns={DE: "TI1.PV"})[1]
    assert sent == [(0, {DE: 50}), (10, {DE: 51})]


def test_parquet_may_list_its_tags(tmp_path):
    columns = {"tag": [DE, NDE, DE, NDE], "time": [T0, T0, T0 + 60, T0 + 60], "value": [50.0, 45, 51, 46]}
    parquet.write_table(pyarrow.table(columns), tmp_path / "h.parquet")
    assert sent_values(tmp_path / "h.parquet", DRIVE)[1] == [(0, {DE: 50, NDE: 45}), (60, {DE: 51, NDE: 46})]


def test_tags_are_merged_alike_however_the_file_is_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 900)
    rng = np.random.default_rng(1)
    times = {name: np.cumsum(rng.integers(1, 2000, 300)).tolist() for name in (DE, NDE)}
    rows = [(time, name, number) for name, own in times.items() for number, time in enumerate(own)]
    recording, sent = sent_values(written(tmp_path, table("time,tag,value", rows)), DRIVE)
    at = [round(recording.start_time - T0 + time, 3) for time, _ in sent]
    assert {*times[DE], *times[NDE]} <= set(at) and 0 < min(np.diff(at)) <= max(np.diff(at)) <= 900
    for name, own in times.items():
        assert [values.get(name, -1) for _, values in sent] == (np.searchsorted(own, at, "right") - 1).tolist()


def test_no_value_holds_for_over_a_day(tmp_path):
    rows = [(0, NDE, 45), *((5000 * step + step**2, DE, 50 + step) for step in range(20)), (10**7, DE, 50)]
    recording, sent = sent_values(written(tmp_path, table("time,tag,value", rows)), DRIVE)
    assert all(np.isnan(values[NDE]) == (time > 86_400) for time, values in sent)
    assert recording.gaps == 1 and len(sent) < 200


def test_a_blank_among_even_rows_is_missing_unless_the_channel_is_sent_on_change(tmp_path):
    path = written(tmp_path, table(f"time,{DE},{NDE}", [(0, 50, 45), (900, 51, ""), (1800, 52, 46)]))
    assert np.isnan(sent_values(path, DRIVE)[1][1][1][NDE])
    sent = sent_values(path, DRIVE, {NDE: 600})[1]
    assert [(time, values[NDE]) for time, values in sent] == [(0, 45), (450, 45), (900, 45), (1350, 45), (1800, 46)]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (EXPORTS["long"], {}, "no tag is named like.*TI1.PV, TI2.PV, Run"),
        (EXPORTS["long"], {DE: "3"}, "no such tag"),
        (EXPORTS["long"], {DE: "TI1.PV", "pinion_torque": "TI2.PV"}, "pinion_torque must be evenly sampled"),
        (table("time,what,x", [(60 * (row // 2), "ab"[row % 2], row) for row in range(20)]), {DE: "x"}, "several tags"),
    ],
    ids=["unnamed", "by number", "gauge", "unknown headings"],
)
def test_an_export_that_could_be_misread_is_refused(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        sent_values(written(tmp_path, text), DRIVE, columns=columns)


def test_an_export_on_change_gives_its_alarm_starts_and_energy(tmp_path):
    power = [(0, 0), (1000, 4000), (8200, 0), (20_000, 3000), (23_600, 0), (30_000, 0)]
    hot = [(0, 50), (1700, 52), (4000, 55), (5000, 60), (5400, 55), (7000, 51)]
    rows = [*((time, "motor_power", kw) for time, kw in power), *((time, DE, c) for time, c in hot), (3, NDE, 50)]
    result = analysis(written(tmp_path, table("time,tag,value", rows)), site(tmp_path), "--timezone", "UTC")
    assert [(each["rule"], each["raised_at"]) for each in result["alarms"]] == [("delta_t", "2026-01-01T01:24:20Z")]
    assert (len(result["starts"]), result["status"]["energy_kwh"]) == (2, pytest.approx(2 * 4000 + 3000))


@pytest.mark.parametrize("step_s", [900, 3600])
def test_rows_that_are_far_apart_still_raise_an_alarm(tmp_path, step_s):
    noise = np.random.default_rng(0).normal(0, 0.3, (40, 2))
    rows = [(step_s * row, 50 + min(row / 2, 10) + one, 50 + other) for row, (one, other) in enumerate(noise)]
    result = analysis(written(tmp_path, table(f"time,{DE},{NDE}", rows)), site(tmp_path))
    assert {each["rule"] for each in result["alarms"]} == {"delta_t"}


@pytest.mark.parametrize("step_s", [10, 60, 900])
def test_a_slow_speed_shows_the_starts(tmp_path, step_s):
    rows = [(step_s * row, 176 * (row % 40 >= 20)) for row in range(120)]
    path = written(tmp_path, table("time,pinion_speed", rows))
    result = analysis(path, site(tmp_path, {"pinion_speed": {"unit": "rpm"}}))
    assert [each["drives"]["a"]["run_up_s"] for each in result["starts"]] == [None] * 3


def test_a_history_that_follows_live_values_is_trended_and_leaves_the_present_alone(sqlite, tmp_path):
    rig = Rig(sqlite, mill_table(channels=CHANNELS) | {"trunnions": {}})
    rig.send(Values(T0 + 80_000 + 10 * step, {DE: 52.0 + step % 2, NDE: 50.0}) for step in range(11))
    sent = sent_values(written(tmp_path, table(f"time,{DE},{NDE}", [(900 * row, 70, 50) for row in range(20)])), DRIVE)[
        1
    ]
    rig.send(Values(T0 + time, values) for time, values in sent)
    assert (rig.status()[0].drives["a"].delta_t_k, rig.alarms("delta_t")) == (2, [])
    with sqlite.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM rollup_second WHERE mean = 70").scalar() == 20


def test_replay_brings_a_history_into_a_mill(plant, tmp_path):
    on_change = {name: own | {"on_change": True} for name, own in CHANNELS.items()}
    plant.configure({"sag1": mill_table(channels=on_change) | {"trunnions": {}}})
    service = plant.serve()
    rows = [(0, DE, 50), (0, NDE, 50), (0, "motor_power", 0), (1000, "motor_power", 4000), (2500, DE, 60)]
    path = written(tmp_path, table("time,tag,value", [*rows, (4600, "motor_power", 0)]))
    options = ["--mill", "sag1", "--config", plant.config, "--broker", plant.broker.url, "--timezone", "UTC"]
    assert millward("replay", path, *options).stdout.startswith(f"{DE}: tag {DE}")
    wait_for(lambda: service.get("mills/sag1")["drives"]["a"]["energy_kwh"] == pytest.approx(4000))
    assert [each["raised_at"] for each in service.items("alarms", rule="delta_t")] == ["2026-01-01T00:42:40Z"]
    assert len(service.items("mills/sag1/starts")) == 1 and not service.items("rejects")


def test_a_history_gives_the_same_with_a_report_which_has_its_trends(tmp_path):
    rows = [(900 * row, 65 + row % 3 / 10, 48 + row % 4 / 10, 4000) for row in range(9)]
    path, config = written(tmp_path, table(f"time,{DE},{NDE},motor_power", rows)), site(tmp_path)
    assert analysis(path, config) == analysis(path, config, "--report", tmp_path / "report.html")
    # 4 MW for two hours.
    assert re.search(r"8,000 kWh|8(\.0+)? MWh", (tmp_path / "report.html").read_text())
