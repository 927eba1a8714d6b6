"""The six weeks that each of the demo's mills has behind it. They are in two halves of about equal work."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from ingest.pipeline.mill import MillPipeline
from service.demo.drifts import drift, stop_near, with_bending, with_daily_life, with_delta_t
from service.demo.episodes import Episode, play_episode
from service.demo.history import Plan, plan_history, write_history
from service.demo.narrator import Narrator
from service.demo.plc_mill import write_plc_past
from service.demo.site import HEALTHY, MILLS, PLC_MILL, demo_settings
from storage.database import Database

DAYS = 42
# Minutes take most of the time to write, and a trend of over a few days is drawn from the hours.
MINUTE_DAYS = 2
# One is just over each limit, so that it has the waveform of that alarm.
BENDING_LEVELS_MPA = (HEALTHY.bending_range_mpa, 32.0, 53.0, 72.0, 90.0)
SWITCH_ON_LEVELS_PCT = (140.0, 165.0, 190.0, 215.0, 240.0)


def _plan(key: str, until: int) -> Plan:
    seed = list(MILLS).index(key)
    return with_daily_life(plan_history(until, DAYS, MILLS[key].starts_a_month, 1, seed), seed)


def _write(
    database: Database,
    key: str,
    episodes: Sequence[Episode],
    plan: Plan,
    tell: Callable[[Narrator], None] | None = None,
) -> None:
    def narrate(connection: sa.Connection, pipeline: MillPipeline) -> None:
        narrator = Narrator(connection, pipeline, episodes, plan)
        if tell:
            tell(narrator)
        narrator.raise_alarms()

    write_history(database, key, demo_settings().mills[key], episodes, plan, MINUTE_DAYS, narrate)


def write_bending_stories(database: Database, until: int) -> None:
    """These mills are alike, and so share their episodes."""
    mill, levels = demo_settings().mills["healthy"], BENDING_LEVELS_MPA
    episodes = [
        play_episode(mill, replace(HEALTHY, bending_range_mpa=level), not seed, seed)
        for seed, level in enumerate(levels)
    ]
    _write(database, "healthy", episodes[:1], _plan("healthy", until))

    plan = _plan("realigned", until)
    stop = stop_near(plan, 12)
    days = (until - plan.hours[stop]) / 86_400
    ranges_mpa = drift(plan, (days + 24, levels[0]), (days + 14, 26), (days + 6, 52), (days, 94))
    ranges_mpa[stop + 1 :] = levels[0]
    plan = with_delta_t(with_bending(plan, ranges_mpa, levels), (ranges_mpa - levels[0]) / 20)
    _write(database, "realigned", episodes, plan, lambda narrator: narrator.realign(stop))

    plan = _plan("misaligned", until)
    ranges_mpa = drift(plan, (DAYS, 30), (26, 72), (2, 83), (1, levels[-1]))
    _write(database, "misaligned", episodes, with_bending(plan, ranges_mpa, levels))

    # Its battery was flat for a day and a half, before the gauge falls off in the live data.
    plan = _plan("dead-gauge", until)
    first = stop_near(plan, 12) + 60
    blind = play_episode(mill, replace(HEALTHY, dead_channel="pinion_bending"), False, 0)
    plan.episodes[first : first + 36] = 1
    _write(
        database,
        "dead-gauge",
        [episodes[0], blind],
        plan,
        lambda own: own.lose_gauge("pinion_bending", first, first + 36),
    )


def write_other_stories(database: Database, until: int) -> None:
    mills, plan = demo_settings().mills, _plan("hard-starts", until)
    starters = [replace(HEALTHY, switch_on_pct=pct, short_circuit_pct=70 + pct / 2) for pct in SWITCH_ON_LEVELS_PCT]
    episodes = [play_episode(mills["hard-starts"], each, False, seed) for seed, each in enumerate(starters)]
    levels = np.round(drift(plan, (27, 0), (3, len(starters) - 1))).astype(np.int64)
    _write(database, "hard-starts", episodes, replace(plan, episodes=levels))

    plan, hot = _plan("hot-pinion", until), MILLS["hot-pinion"].behaviour
    cooler_k = drift(plan, (20, HEALTHY.delta_t_k - hot.delta_t_k), (0, 0))
    _write(database, "hot-pinion", [play_episode(mills["hot-pinion"], hot, False, 0)], with_delta_t(plan, cooler_k))

    write_plc_past(database, PLC_MILL, mills[PLC_MILL], until, DAYS)
