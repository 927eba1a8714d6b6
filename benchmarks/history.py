"""Fills a database with a year of simulated history, for the benchmarks of what reads it."""

from dataclasses import replace

from drivetrain.simulation import healthy
from service.demo.episodes import play_episodes
from service.demo.history import plan_history, write_history
from service.demo.site import DemoMill
from service.settings import Settings
from storage.migrate import migrate

# Bad enough that every question has work to do: the life is short, and an assumed crack grows.
BEHAVIOUR = replace(healthy("lrs"), bending_range_mpa=60.0, switch_on_pct=233.0, short_circuit_pct=197.0)
# The survey's mean.
STARTS_A_MONTH = 21


def simulated_site(mills, **drive_keys):
    """Mills called mill1, mill2, ..., each the reference mill with `drive_keys` added to its drive a."""
    table = DemoMill("Simulated mill", BEHAVIOUR).table
    table["drives"]["a"] |= drive_keys
    site = {"name": "Simulated site", "timezone": "UTC"}
    return Settings.model_validate({"site": site, "mills": {f"mill{n}": table for n in range(1, mills + 1)}})


def fill(database, settings, until, days=365, minute_days=7):
    """For the mills of `simulated_site`. They share the simulated minutes, and each has its own run of them."""
    migrate(database)
    episodes = play_episodes(next(iter(settings.mills.values())), BEHAVIOUR)
    for seed, (name, mill) in enumerate(settings.mills.items()):
        plan = plan_history(until, days, STARTS_A_MONTH, len(episodes), seed)
        write_history(database, name, mill, episodes, plan, minute_days)
