"""A few minutes of a simulated mill, put through the real pipeline, as the stuff that a long history is made of."""

import math
from dataclasses import dataclass, replace

import numpy as np

from alarms.finding import Finding
from drivetrain.arrays import Floats
from drivetrain.components.load_table import LoadTable
from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import kernels, matrix
from drivetrain.fatigue.counting.kernels import STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import SIGNALS
from drivetrain.simulation import Barring, Behaviour, Rest, Run, Step
from drivetrain.simulation.dynamics import duration_s, simulate
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.output import DriveOutput
from ingest.playback import simulated_messages
from storage.tables.tallies import Sum

# A whole hour. Each episode is played from here, and later moved to where it is wanted.
ORIGIN = 946_684_800
# Load, bending and start peaks of each episode, as shares of the mill's behaviour.
LEVELS = (1.0, 0.97, 0.94)


@dataclass(frozen=True)
class DriveEpisode:
    """`running` and `standing` are of one second. `start_stop` is all the rest, with its open cycles closed."""

    output: DriveOutput
    running: Sum
    standing: Sum
    start_stop: Sum


@dataclass(frozen=True)
class Episode:
    """A start, a whole steady minute that begins `lead_minutes` in, a minute with the stop, and one at rest."""

    lead_minutes: int
    drives: dict[str, DriveEpisode]
    # The torque peaks that it has raised an alarm for.
    peaks: list[Finding]


def play_episodes(mill: Mill, behaviour: Behaviour, seed: int = 0) -> list[Episode]:
    """The first of them bars the mill before it starts."""
    if not mill.simulated or not all(drive.pinion_shaft for drive in mill.drives.values()):
        raise InputError(
            "a history is made up only for a mill with `simulated = true` and a pinion_shaft on each drive"
        )
    scaled = ("steady_pct", "bending_range_mpa", "switch_on_pct", "short_circuit_pct")
    return [
        play_episode(
            mill, replace(behaviour, **{key: getattr(behaviour, key) * level for key in scaled}), not at, seed + at
        )
        for at, level in enumerate(LEVELS)
    ]


def play_episode(mill: Mill, behaviour: Behaviour, barred: bool, seed: int) -> Episode:
    lead: list[Step] = [Rest(5, behaviour)]
    if barred:
        lead += [Barring(90, behaviour), Rest(15, behaviour)]
    running_at_s = duration_s(mill, [*lead, Run(0, behaviour, stop=False)])
    # The steady figures need a quarter of a minute to settle.
    lead_minutes = math.ceil((running_at_s + 15) / 60)
    steps = [*lead, Run(60 * (lead_minutes + 1) - running_at_s, behaviour), Rest(120 - behaviour.stop_s, behaviour)]
    pipeline = MillPipeline("episode", mill)
    for drive, message in simulated_messages(
        mill, simulate(mill, steps, start_time=ORIGIN, block_s=20, seed=seed), "0"
    ):
        pipeline.handle(drive, message, math.inf)
    pipeline.finish()
    outputs = pipeline.out.drives
    books = {drive: state.counting.book for drive, state in pipeline.state.drives.items()}
    peaks = [each for each in pipeline.out.findings if each.rule == "peak_torque"]
    return Episode(lead_minutes, {drive: _split(outputs[drive], books[drive]) for drive in mill.drives}, peaks)


def _split(output: DriveOutput, book: Book) -> DriveEpisode:
    cells, total = matrix.merge([part for tally in output.tallies.values() for part in tally.cells]), book.total
    is_steady, steady_s = matrix.Matrix(cells).phases == STEADY, total[usage.STEADY_S]
    standing, gauged = usage.nothing(), [usage.BENDING_S, usage.TORQUE_S, usage.SLOW_S]
    standing[gauged] = total[gauged] / usage.sampled_s(total)

    steady, table = standing * steady_s, LoadTable.of(cells[is_steady])
    running = [usage.STEADY_S, usage.BLIND_S, usage.ONLY_BENDING_S, usage.ONLY_TORQUE_S]
    steady[running], steady[usage.FORWARD_S] = total[running], math.copysign(steady_s, total[usage.FORWARD_S])
    steady[usage.CYCLES] = _counts(Cycles.closed(cells[is_steady]))
    steady[usage.ENERGY_KWH] = 2 * math.pi * (table.turns @ table.torques_knm) / 3600
    usage.damage_of(steady)[:, STEADY] = usage.damage_of(total)[:, STEADY]
    standing[usage.START_STOP_S] = 1

    rest, closing = total - steady, Cycles.closed_by_repeating(book.residues)
    rest[usage.CYCLES] += _counts(closing)
    usage.damage_of(rest)[:] += closing.damage(book.shaft)
    return DriveEpisode(
        output,
        running=Sum(steady / steady_s, cells[is_steady] / [1, steady_s, steady_s, steady_s]),
        standing=Sum(standing, cells[:0]),
        start_stop=Sum(rest, matrix.merge([cells[~is_steady], _cells(closing)])),
    )


def _counts(cycles: Cycles) -> Floats:
    return np.bincount(cycles.signals, cycles.counts, len(SIGNALS)).astype(np.float64)


def _cells(cycles: Cycles) -> Floats:
    """Single cycles, in the bins that the counter gives them."""
    share, octave = np.frexp(cycles.ranges_mpa)
    steps = (octave - 1 - kernels.LOWEST_OCTAVE + 2 * share - 1) * kernels.BINS_PER_OCTAVE
    ranges = np.clip(steps, 0, kernels.RANGE_BINS - 1).astype(np.int64)
    ranges = np.where(ranges < kernels.FIRST_FINE_BIN, ranges // 4 * 4, ranges)
    means = np.clip(cycles.means_mpa / kernels.MEAN_BIN_MPA + kernels.MEAN_BINS // 2, 0, kernels.MEAN_BINS - 1)
    keys = cycles.signals << kernels.SIGNAL_SHIFT | cycles.phases << kernels.PHASE_SHIFT
    keys |= means.astype(np.int64) << kernels.MEAN_SHIFT | ranges
    return np.column_stack([keys, cycles.counts, cycles.ranges_mpa**5, cycles.means_mpa])
