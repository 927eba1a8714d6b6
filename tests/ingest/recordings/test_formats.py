from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pyarrow
import pytest
from nptdms import ChannelObject, TdmsWriter
from pyarrow import parquet
from scipy.io import savemat

from drivetrain.errors import InputError
from tests.ingest.recordings.reading import drive_with, read, written
from tests.reference import T0, data_file

NM = np.arange(200) * 1250.5
MIDNIGHT = datetime(2026, 1, 1)


def write_tdms(path):
    properties = {"wf_increment": 0.01, "wf_start_time": np.datetime64(MIDNIGHT), "unit_string": "Nm"}
    with TdmsWriter(str(path)) as writer:
        for part in np.split(NM, 2):
            other = ChannelObject("Other", "x", part[:5])
            writer.write_segment([ChannelObject("Mill", "pinion_torque", part, properties), other])


def write_mat(path):
    savemat(path, {"fs": 100, "log": {"pinion_torque": {"data": NM, "unit": "Nm"}}, "remark": "x"}, appendmat=False)


def write_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["pinion_torque_Nm"], file["time"] = NM[None, :], T0 + np.arange(200)[:, None] / 100
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_parquet(path):
    times = [MIDNIGHT.replace(tzinfo=UTC) + timedelta(seconds=row / 100) for row in range(200)]
    parquet.write_table(pyarrow.table({"when": times, "pinion_torque [Nm]": NM}), path, row_group_size=64)


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Serial number", 17])
    sheet = book.create_sheet("Samples")
    for row in (["Survey"], [], ["time", "pinion_torque"], [None, "Nm"]):
        sheet.append(row)
    for row, value in enumerate(NM):
        sheet.append([MIDNIGHT + timedelta(seconds=row / 100), value])
    book.save(path)


WRITERS = [write_tdms, write_mat, write_mat_73, write_parquet, write_xlsx]


@pytest.mark.parametrize("write", WRITERS)
def test_each_format_gives_the_same_samples(tmp_path, write):
    write(tmp_path / "recording.bin")
    recording, values, _ = read(tmp_path / "recording.bin")
    assert (recording.rate_hz, recording.start_time) == (100, None if write is write_mat else T0)
    assert values["pinion_torque"] == pytest.approx(NM / 1000)


@pytest.mark.parametrize("write", WRITERS)
def test_a_damaged_file_is_bad_input(tmp_path, write):
    path = tmp_path / "recording.bin"
    write(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="recording.bin"):
        read(path)


def test_a_matrix_has_numbered_columns(tmp_path):
    savemat(tmp_path / "m.mat", {"data": np.column_stack((np.arange(200) / 50, NM))})
    recording, values, _ = read(tmp_path / "m.mat", columns={"time": "1", "pinion_torque": "2"})
    assert (recording.rate_hz, values["pinion_torque"].tolist()) == (50, NM.tolist())


def test_two_likely_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for number in (1, 2):
        sheet = book.create_sheet(f"Run {number}")
        for row in (["pinion_torque"], [number], [f"{number},5"]):
            sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(InputError, match="Run 1, Run 2.*--sheet"):
        read(tmp_path / "runs.xlsx", rate_hz=1)
    assert read(tmp_path / "runs.xlsx", rate_hz=1, sheet="Run 2")[1]["pinion_torque"].tolist() == [2, 2.5]


def test_labview_segments_are_joined_with_a_note(tmp_path):
    segment = (
        "Channels,1\nY_Unit_Label,kNm\nDelta_X,0.01\n***End_of_Header***\nX_Value,pinion_torque,Comment\n,1\n,2\n\n"
    )
    text = "LabVIEW Measurement,\nSeparator,Comma\n***End_of_Header***\n\n" + 2 * segment
    recording, values, _ = read(written(tmp_path, text))
    assert (recording.rate_hz, values["pinion_torque"].tolist()) == (100, [1, 2, 1, 2])
    assert any("segments" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("name", "column", "header", "position", "rows", "rate_hz"),
    [
        ("long_series.csv", "1", 0, 0, 10_001, 1000),
        ("catman_strain.asc", "FTG8 CH=17", 38, 10, 38_730, 50),
        ("three_channels.lvm", "m_1", 22, 1, 16_384, 1024),
        ("decimal_comma.lvm", "Excitation (Trigger)", 23, 0, 10, 25_600),
    ],
)
def test_a_measured_file_has_its_rows_rate_and_values(name, column, header, position, rows, rate_hz):
    lines = data_file(name).read_text("latin-1").replace(",", ".").splitlines()[header:]
    given = {"rate_hz": rate_hz} if not header else {}
    options = {"columns": {"pinion_bending": column}, "units": {"pinion_bending": "MPa"}} | given
    recording, values, _ = read(data_file(name), **options)
    assert (recording.rate_hz, len(values["pinion_bending"])) == (rate_hz, rows)
    assert values["pinion_bending"].tolist() == [float(line.split()[position]) for line in lines]


def test_catman_strain_needs_a_channel_in_strain():
    path, columns = data_file("catman_strain.asc"), {"pinion_bending": "FTG1"}
    with pytest.raises(InputError, match="µm/m, but pinion_bending is configured in MPa"):
        read(path, columns=columns)
    recording, values, _ = read(path, drive_with(pinion_bending={"unit": "mm/m", "bridge_factor": 1}), columns=columns)
    assert values["pinion_bending"][-1] == pytest.approx(0.016565)
    assert recording.start_time == datetime(2017, 11, 10, 16, 53, 58, tzinfo=UTC).timestamp()
