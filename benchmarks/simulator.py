"""How well the dynamic simulator's mills match the published survey, and what a simulated second costs."""

import sys
import time
from dataclasses import replace

import numpy as np

from drivetrain.operation.published import MOTOR_OSCILLATION, PEAKS, PINION_OSCILLATION
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation import Run
from drivetrain.simulation.dynamics import Truth, draw, simulate
from tests.reference import reference_mill


def measure(mill, rng):
    """Each drive's two peaks and the first one's two oscillations, scaled as in the survey; and the rise times."""
    specimen, truth = draw(mill, rng), Truth()
    behaviour = replace(specimen.behaviour, noise_pct=0)
    options = {"machine": specimen.machine, "truth": truth, "seed": int(rng.integers(2**31)), "block_s": 1000}
    block, *_ = list(simulate(mill, [Run(10, behaviour, stop=False)], start_time=0, **options))
    starts = [truth.starts[0].shocks[drive, "pinion"] for drive in mill.drives]
    shocks = [shock for start in starts for shock in (start.switch_on, start.short_circuits[-1])]
    figures_pct = [shock.peak_pct for shock in shocks]
    for name in ("motor_torque", "pinion_torque"):
        figures_pct.append(100 * np.ptp(block.channels[name][-10_000:]) / usual_size(mill, name))
    return np.array(figures_pct) * 100 / behaviour.steady_pct, [shock.rise_ms for shock in shocks]


def cost_ms(mill):
    began = time.process_time()
    seconds = sum(1 for _ in simulate(mill, [Run(300, start=False, stop=False)], start_time=0))
    return 1000 * (time.process_time() - began) / seconds


def main(mills=100):
    rng = np.random.default_rng(2011)
    print("Simulated (published): each drive's switch-on and short circuit, then motor and pinion oscillation")
    for (starter, drives), sides in PEAKS.items():
        mill = reference_mill(starter=starter, dual=drives == 2)
        figures, rises_ms = map(np.array, zip(*(measure(mill, rng) for _ in range(mills)), strict=True))
        published = [spread for side in sides for spread in (side.switch_on, side.short_circuit)]
        published += [MOTOR_OSCILLATION[drives], PINION_OSCILLATION[drives]]
        cells = [
            f"{own.mean():.0f} ± {own.std():.0f} ({spread.mean_pct:.0f} ± {spread.deviation_pct:.0f})"
            for own, spread in zip(figures.T, published, strict=True)
        ]
        within = np.mean((rises_ms >= 10) & (rises_ms <= 40))
        print(f"{starter} × {drives}: {' | '.join(cells)} | {within:.0%} of rises within 10 to 40 ms")
    print(f"A second of steady running takes {np.median([cost_ms(reference_mill()) for _ in range(9)]):.2f} ms of CPU.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
