"""`millward analyze` on ten times the rows of each format that is read in pieces, and on a year of temperatures.

Times are the processor's, which a busy machine disturbs less. Start-up would hide the ratio, so for each format one
process runs the command again and again, and what a very short file costs it is taken off. Memory is that of a fresh
process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import verdict
from tests.plant import MILLWARD, write_site
from tests.reference import T0, mill_table

SAMPLES, SLOW_ROWS, YEAR_ROWS = 1_000_000, 12_000, 35_040
CHANNELS = ["pinion_bending", "pinion_torque", "pinion_temp_de", "pinion_temp_nde"]
BEGAN = T0 - 4 * 365 * 86_400


def loads(rows):
    time_s, noise = np.arange(rows) / 1000, np.random.default_rng(0).normal(0, 0.5, (2, rows))
    turn = np.sin(2 * np.pi * 176.106 / 60 * time_s)
    return {
        "time": time_s,
        CHANNELS[0]: (15 * turn + noise[0]).round(3),
        CHANNELS[1]: (250 + 9 * turn + noise[1]).round(3),
    }


def dates(seconds):
    return ((BEGAN + seconds) * 1000).round().astype("datetime64[ms]")


def write_text(path, header, columns):
    import pyarrow
    from pyarrow import csv

    with path.open("wb") as file:
        file.write(header.encode())
        csv.write_csv(pyarrow.table(columns), file, csv.WriteOptions(include_header=False))


def text(header, path, rows, dated=False):
    columns = loads(rows)
    if dated:
        columns["time"] = dates(columns["time"])
    write_text(path, header.format(names="pinion_bending,pinion_torque"), columns)


def tdms(path, rows):
    from nptdms import ChannelObject, TdmsWriter

    columns = loads(rows)
    with TdmsWriter(str(path)) as writer:
        for begin in range(0, rows, 10_000):
            part = slice(begin, begin + 10_000)
            writer.write_segment(
                [ChannelObject("m", name, columns[name][part], {"wf_increment": 0.001}) for name in CHANNELS[:2]]
            )


def parquet(path, rows):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(loads(rows)), path)


def matlab(path, rows):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: column[None, :] for name, column in loads(rows).items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def wide(path, rows):
    hot, cool = np.random.default_rng(0).normal([[50], [47]], 0.3, (2, rows)).round(1)
    write_text(
        path, "time,pinion_temp_de,pinion_temp_nde\n", {"t": dates(900 * np.arange(rows)), "de": hot, "nde": cool}
    )


def long(path, rows):
    rng = np.random.default_rng(0)
    tags, times = np.tile(CHANNELS[2:], rows // 2), dates(np.cumsum(rng.integers(1, 60, rows)))
    write_text(path, "tag,time,value\n", {"tag": tags, "time": times, "value": rng.normal(50, 0.3, rows).round(1)})


FORMATS = {
    "csv": (partial(text, "time,{names}\n"), SAMPLES),
    "catman": (partial(text, "HBM_CATMAN_DATAFILE_40\nMAXLINES: 1\n\ntime,{names}\ns,MPa,kNm\n\n"), SAMPLES),
    "lvm": (partial(text, "LabVIEW Measurement,\nSeparator,Comma\nX_Value,{names}\n"), SAMPLES),
    "toa5": (partial(text, "TOA5,m\nTIMESTAMP,{names}\nTS,MPa,kNm\n,Smp,Smp\n", dated=True), SAMPLES),
    "sensorconnect": (partial(text, "FILE_INFO\nTimeZone,UTC\nDATA_START\nTime,{names}\n", dated=True), SAMPLES),
    "tdms": (tdms, SAMPLES),
    "parquet": (parquet, SAMPLES),
    "matlab": (matlab, SAMPLES),
    "wide": (wide, SLOW_ROWS),
    "long": (long, SLOW_ROWS),
}


def written(site, name, rows):
    """The arguments for a new file. Another process writes it, so that this one's memory is only that of reading."""
    path = site.with_name(f"recording of {rows}")
    subprocess.run([sys.executable, "-m", "benchmarks.recordings", "write", name, path, str(rows)], check=True)
    return ["analyze", str(path), "--config", str(site), "--mill", "m", "--timezone", "UTC", "--json"]


def analyse(arguments, rows, rounds):
    """The mean time of the command in this process, in seconds."""
    from service import cli

    sys.argv, began = ["millward", *arguments], time.process_time()
    for _ in range(rounds):
        with tempfile.TemporaryFile("w+") as printed, open(os.devnull, "w") as notes:
            with redirect_stdout(printed), redirect_stderr(notes), suppress(SystemExit):
                cli.main()
            printed.seek(0)
            assert json.load(printed)["reading"]["rows"] == rows
    return (time.process_time() - began) / rounds


def afresh(arguments, rows):
    """The time in seconds and the peak memory in MB of the command in a process of its own."""
    process = subprocess.Popen([*MILLWARD, *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert json.load(process.stdout)["reading"]["rows"] == rows
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def compare(site, name):
    rows = FORMATS[name][1]
    tiny, short, long = (written(site, name, count) for count in (rows // 100, rows, 10 * rows))
    # These come first, since a child's peak memory begins at its parent's.
    short_mb, long_mb = afresh(short, rows)[1], afresh(long, 10 * rows)[1]
    _, fixed_s = (analyse(tiny, rows // 100, rounds) for rounds in (1, 3))
    # A shared machine's speed wanders, so both are timed for equally long, in turn, and the quicker of two counts.
    turns = [(analyse(short, rows, 10), analyse(long, 10 * rows, 1)) for _ in range(2)]
    short_s, long_s = map(min, zip(*turns, strict=True))
    # The very short file has a hundredth of the rows.
    ratio = (long_s - fixed_s) / 0.999 / ((short_s - fixed_s) / 0.99)
    print(
        f"{name}: {rows:,} rows in {short_s:.2f} s and {short_mb:.0f} MB, ten times as many in {long_s:.2f} s "
        f"and {long_mb:.0f} MB. Less a fixed {fixed_s:.2f} s, that is {ratio:.1f} times as long. "
        f"Must be at most 12: {verdict(ratio <= 12)}. "
        f"Must need no more memory (5 %): {verdict(long_mb <= 1.05 * short_mb)}"
    )


def year(site):
    arguments = written(site, "wide", YEAR_ROWS)
    seconds = min(afresh(arguments, YEAR_ROWS)[0] for _ in range(2))
    print(
        f"A year of 15-minute temperatures, with start-up: {seconds:.1f} s. Must be under 5 s: {verdict(seconds < 5)}"
    )


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        site = write_site(Path(folder) / "site.toml", {"m": mill_table(channels=CHANNELS) | {"trunnions": {}}})
        for name in names:
            if name == "year":
                year(site)
            else:
                subprocess.run([sys.executable, "-m", "benchmarks.recordings", "compare", site, name], check=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", name, path, rows]:
            FORMATS[name][0](Path(path), int(rows))
        case ["compare", site, name]:
            compare(Path(site), name)
        case names:
            main(names or [*FORMATS, "year"])
