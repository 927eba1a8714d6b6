import h5py
import numpy as np
import pandas
import pytest
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from scipy.io import savemat

from drivetrain.errors import InputError
from tests.ingest.recordings.reading import read
from tests.reference import T0

NM, SECONDS = np.arange(50) * 1000.0, np.arange(50) / 10
DATES = np.datetime64("2026-01-01") + np.arange(50) * np.timedelta64(100, "ms")


def structs(*elements):
    return np.array([[tuple(each.values()) for each in elements]], dtype=[(name, "O") for name in elements[0]])


def cells(*texts):
    return np.array(texts, dtype=object)


LAYOUTS = {
    "header structs": {
        "File_Header": {"SampleFrequency": "10,00"},
        "Channel_1_Header": {"SignalName": "Oil", "Unit": "bar"},
        "Channel_1_Data": NM + 1,
        "Channel_2_Header": {"SignalName": "Pinion torque", "Unit": "Nm"},
        "Channel_2_Data": NM,
    },
    "struct array": {
        "rec": {
            "X": {"Name": "", "Data": SECONDS},
            "Y": structs(
                {"Name": "oil", "Data": NM + 1, "Unit": "V"}, {"Name": "pinion_torque", "Data": NM, "Unit": "Nm"}
            ),
        }
    },
    "lists beside a matrix": {
        "data": np.column_stack((SECONDS, NM)),
        "names": cells("time", "pinion_torque"),
        "units": cells("s", "Nm"),
    },
    "a shaft's rate": {"rig": {"pinion_torque": NM, "unit": "Nm", "sr": 10, "rate": 2.9}},
    "times beside a shaft's rate": {"t": SECONDS, "pinion_torque_Nm": NM, "rate": 2.9},
    "a rate in each struct": {"oil": {"data": NM, "fs": 5}, "pinion_torque": {"data": NM, "fs": 10, "unit": "Nm"}},
    "times in each struct": {"a": {"time": 2 * SECONDS, "oil": NM}, "b": {"time": SECONDS, "pinion_torque_Nm": NM}},
}


@pytest.mark.parametrize("variables", LAYOUTS.values(), ids=LAYOUTS)
def test_name_unit_and_rate_are_found_beside_the_vector(tmp_path, variables):
    savemat(tmp_path / "m.mat", variables)
    recording, values, _ = read(tmp_path / "m.mat")
    assert (recording.rate_hz, values["pinion_torque"]) == (10, pytest.approx(range(50)))


def test_a_struct_array_of_version_73_is_read_from_disk(tmp_path):
    save_to_mat(
        tmp_path / "m.mat",
        {
            "time": SECONDS,
            "y": structs(
                *(
                    {"Name": np.array([name]), "Data": data[:, None], "Unit": np.array(["Nm"])}
                    for name, data in (("oil", NM + 1), ("pinion_torque", NM))
                )
            ),
        },
    )
    assert h5py.is_hdf5(tmp_path / "m.mat")
    assert read(tmp_path / "m.mat")[1]["pinion_torque"] == pytest.approx(range(50))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_timetable_gives_its_dates_and_a_string_beside_it_does_no_harm(tmp_path, version):
    table = pandas.DataFrame({"pinion_torque_Nm": NM}, index=pandas.DatetimeIndex(DATES, name="Time"))
    save_to_mat(tmp_path / "m.mat", {"log": table, "by": np.array([["me"]], dtype="T")}, version=version)
    recording, values, _ = read(tmp_path / "m.mat", timezone="Africa/Johannesburg")
    assert (recording.start_time, recording.rate_hz) == (T0 - 7200, 10)
    assert values["pinion_torque"] == pytest.approx(range(50))


def test_a_datetime_with_a_zone_is_not_shifted_by_the_sites(tmp_path):
    properties = {"data": 1000 * (T0 + SECONDS[:, None]), "tz": np.array(["Australia/Perth"]), "fmt": np.array([""])}
    variables = {"when": MatlabOpaque(properties=properties, classname="datetime"), "pinion_torque": NM}
    save_to_mat(tmp_path / "m.mat", variables, version="v7")
    assert read(tmp_path / "m.mat", timezone="Africa/Johannesburg")[0].start_time == T0


def test_channels_with_times_of_their_own_are_not_read_as_one(tmp_path):
    savemat(tmp_path / "m.mat", {"a": {"t": 2 * SECONDS, "pinion_speed": NM}, "b": {"t": SECONDS, "pinion_torque": NM}})
    with pytest.raises(InputError, match="several columns of times.*a.t.*b.t"):
        read(tmp_path / "m.mat")
