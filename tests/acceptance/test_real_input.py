"""Measured files, through Mosquitto and PostgreSQL."""

import json

import numpy as np
import pytest

from tests.plant import millward
from tests.rainflow_twin import pylife_cycles
from tests.reference import data_file, mill_table
from tests.servers import wait_for


def test_measured_files_give_their_reference_cycles_and_the_same_damage_as_analyze(plant):
    strain = {
        "pinion_bending": {
            "unit": "microstrain",
            "bridge_factor": 1,
            "elastic_modulus_gpa": 200,
            "track_zero": False,
            "despike": True,
        }
    }
    plant.configure(
        {"series": mill_table(shaft={"gate_mpa": 50}), "strain": mill_table(shaft={"gate_mpa": 0}, channels=strain)}
    )
    service = plant.serve()
    series = [data_file("long_series.csv"), "--mill", "series", "--rate", 1000, "--column", "pinion_bending=1"]
    catman = [data_file("catman_strain.asc"), "--mill", "strain", "--column", "pinion_bending=4"]
    for mill, options, samples in (("series", series, 10_001), ("strain", catman, 38_730)):
        millward("replay", *options, "--config", plant.config, "--broker", plant.broker.url)
        analysed = json.loads(millward("analyze", *options, "--config", plant.config, "--json").stdout)
        wait_for(lambda: service.damage(mill)["damage"] == pytest.approx(analysed["damage"]["damage"], rel=1e-12))  # noqa: B023
        assert service.damage(mill)["samples"] == analysed["damage"]["samples"] == samples
        assert service.items("alarms", mill=mill, rule="sensor_fault", state="all") == []

    cycles = service.get("mills/series/drives/a/rainflow", signal="pinion_bending")
    assert cycles["closed_cycles"] == 639
    assert cycles["residue"] == [0, 142, -609, 2950, -2000, 2170, 1845, 2159, 1894, 2101, 1991, 2061]

    lines = data_file("catman_strain.asc").read_text("latin-1").splitlines()[-38_730:]
    microstrain = np.array([float(line.split("\t")[3]) for line in lines])
    expected_mpa = np.abs(np.diff(pylife_cycles(microstrain))).ravel() * 0.2
    cycles = service.get("mills/strain/drives/a/rainflow", signal="pinion_bending")
    assert cycles["closed_cycles"] == len(expected_mpa) > 1000
    fifth_powers = sum(cell["count"] * cell["range_mpa"] ** 5 for cell in cycles["matrix"])
    assert fifth_powers == pytest.approx(np.sum(expected_mpa**5), rel=1e-5)
