"""Plays steps on the dynamic simulator, and joins the blocks."""

from dataclasses import replace

import numpy as np

from drivetrain.signals.scaling import usual_size
from drivetrain.simulation import healthy
from drivetrain.simulation.dynamics import Truth, simulate


def quiet(starter="lrs", **changes):
    return replace(healthy(starter), **{"noise_pct": 0.0, "bending_noise_mpa": 0.0} | changes)


class Played:
    """Time counts from zero."""

    def __init__(self, mill, steps, rate_hz=1000, **options):
        self.mill, self.rate_hz, self.truth = mill, rate_hz, Truth()
        options = {"block_s": 1000} | options
        self.blocks = list(simulate(mill, steps, start_time=0, rate_hz=rate_hz, truth=self.truth, **options))
        self.events = [event for block in self.blocks if block.drive == "a" for event in block.events]

    def series(self, name, since_s=0, until_s=None, drive="a"):
        joined = np.concatenate([block.channels[name] for block in self.blocks if block.drive == drive])
        return joined[round(since_s * self.rate_hz) : until_s and round(until_s * self.rate_hz)]

    def pct(self, name, *span, **drive):
        return self.series(name, *span, **drive) / usual_size(self.mill, name) * 100

    def amplitude_pct(self, name, hz, since_s=0):
        series = self.pct(name, since_s)
        window, turns = np.hanning(len(series)), hz * np.arange(len(series)) / self.rate_hz
        return 2 * abs(np.sum((series - series.mean()) * window * np.exp(2j * np.pi * turns))) / window.sum()
