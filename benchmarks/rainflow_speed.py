"""`RainflowCounter.feed` on one signal, with a gate, beside other libraries.

Each peer gets its quickest form of input and is asked for no more than it offers: those that cannot carry a residue
from block to block count each block alone.
"""

import os
import time
from pathlib import Path

import fatpack
import numpy as np
import rainflow
import rfcnt
import rustfatigue
import typhoon
from pylife.stress import rainflow as pylife

from benchmarks.measure import best_s, verdict
from drivetrain.fatigue import RainflowCounter
from drivetrain.simulation import Run, drawn_blocks
from tests.reference import T0, reference_mill

SAMPLES, GATE_MPA, CLASSES = 2**20, 0.5, 128
MILL = reference_mill()
SHAFT = MILL.drives["a"].pinion_shaft


def signals():
    (block,) = drawn_blocks(MILL, [Run(SAMPLES / 1000, start=False, stop=False)], start_time=T0, block_s=SAMPLES / 1000)
    yield "mill-like", block.channels["pinion_bending"] / 2 + block.channels["pinion_torque"] * SHAFT.shear_mpa_per_knm
    yield "white noise", np.random.default_rng(0).normal(0, 20, SAMPLES)
    if folder := os.environ.get("MILLWARD_TEST_DATA"):
        yield "measured", np.resize(np.loadtxt(Path(folder) / "long_series.csv") / 20, SAMPLES)
    else:
        print("The measured file is left out: MILLWARD_TEST_DATA is not set.")


def millward(blocks):
    """The counter as users call it, which hands out the range and mean of every cycle. Returns how many they were."""
    counter = RainflowCounter(GATE_MPA)
    for block in blocks:
        counter.feed(block)
    return counter.closed_cycles


def peers(signal, blocks):
    width = np.ptp(signal) / (CLASSES - 2)
    singles = [block.astype(np.float32) for block in blocks]

    def by_typhoon():
        context = typhoon.RainflowContext(bin_size=width, threshold=GATE_MPA)
        for block in singles:
            context.process(block)

    def by_pylife():
        detector = pylife.FourPointDetector(recorder=pylife.LoopValueRecorder())
        for block in blocks:
            detector.process(block)

    options = {
        "class_count": CLASSES,
        "class_offset": signal.min() - width,
        "hysteresis": GATE_MPA,
        "spread_damage": -1,
    }
    return {
        "typhoon": by_typhoon,
        "pyLife": by_pylife,
        "rfcnt": lambda: [rfcnt.rfc(block, width, **options) for block in blocks],
        "rust-fatigue": lambda: [rustfatigue.damage_equiv_load(block, 5.5, 1000) for block in blocks],
        "rainflow": lambda: [rainflow.count_cycles(block) for block in blocks],
        "fatpack": lambda: [fatpack.find_rainflow_ranges(block, k=CLASSES) for block in blocks],
    }


def main():
    print("Million samples a second. Must reach 2 times the fastest peer.")
    for name, signal in signals():
        for length in (1000, 65_536):
            blocks = [signal[at : at + length].copy() for at in range(0, SAMPLES, length)]
            cycles = millward(blocks)
            actions = {"Millward": lambda blocks=blocks: millward(blocks), **peers(signal, blocks)}
            seconds = best_s(actions, rounds=9, clock=time.process_time)
            ours = seconds.pop("Millward")
            others = ", ".join(f"{peer} {SAMPLES / each / 1e6:.0f}" for peer, each in seconds.items())
            ratio = min(seconds.values()) / ours
            print(f"{name}, {cycles:,.0f} cycles, blocks of {length:,}: Millward {SAMPLES / ours / 1e6:.0f}; {others}")
            print(f"    {ratio:.1f} times the fastest: {verdict(ratio >= 2)}")


if __name__ == "__main__":
    main()
