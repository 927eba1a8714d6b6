"""Reconciles the sample rates that a file's times, its header and --rate give."""

from dataclasses import replace

from drivetrain.errors import InputError
from ingest.recordings.provenance import Origin
from ingest.recordings.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Column, ReadOptions, listed, note_once
from ingest.recordings.timing import SampleRate

# Two rates this close are the same rate, written with fewer digits.
SAME_RATE = 0.002


def stated_rate(columns: list[Column]) -> Column | None:
    """One of the columns for which the file states a rate. They must all agree."""
    rated = [column for column in columns if column.rate_hz]
    rates = [column.rate_hz or 0.0 for column in rated]
    if rates and max(rates) > min(rates) * (1 + 1e-9):
        found = listed([f"{column.name} at {column.rate_hz:g} Hz" for column in rated])
        raise InputError(f"the channels differ in rate ({found}); leave some out with --column CHANNEL=none")
    return next(iter(rated), None)


def agrees(rate_hz: float, measured: SampleRate) -> bool:
    return abs(rate_hz / measured.rate_hz - 1) <= SAME_RATE + min(measured.uncertainty, 0.05)


def choose_rate(
    measured: SampleRate | None, stated: Column | None, options: ReadOptions, notes: list[str]
) -> tuple[SampleRate, Origin]:
    """The rate and where it came from. A guess gives way, and any other contradiction is refused."""
    given_hz, stated_hz = options.rate_hz, stated.rate_hz if stated else None
    guess = stated.rate_guessed_from if stated else ""
    if stated_hz and guess and (measured or given_hz):
        if not agrees(stated_hz, measured or SampleRate(given_hz or 0.0)):
            note_once(notes, f"Its {guess} gives {stated_hz:g} Hz, and is not taken for the sample rate.")
        stated_hz = None
    elif guess:
        note_once(notes, f"The sample rate is taken from its {guess}; if that is something else, give --rate.")
    if measured and stated_hz and abs(stated_hz / measured.rate_hz - 1) > 0.05 + measured.uncertainty:
        raise InputError(
            f"its header says {stated_hz:g} Hz and its times {measured.rate_hz:g} Hz; "
            "name the channels' own time column with --column time=NUMBER, or give --column time=none"
        )
    if measured and stated_hz and abs(stated_hz / measured.rate_hz - 1) <= min(2 * measured.uncertainty, 0.05):
        # A few rounded times tell the rate less well than the header.
        measured = replace(measured, rate_hz=stated_hz)
    if measured is None:
        rate_hz = given_hz or stated_hz if options.columns.get("time") == "none" else stated_hz or given_hz
        if rate_hz is None:
            raise InputError("it has no times; give --rate HZ, or name the time column with --column time=NUMBER")
        measured = SampleRate(rate_hz)
    if not LOWEST_RATE_HZ <= measured.rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"its times give {measured.rate_hz:g} Hz, outside {LOWEST_RATE_HZ:.5f} to {HIGHEST_RATE_HZ:,.0f} Hz; "
            "if they are not in seconds, give their unit, as in --unit time=ms or --unit time=d"
        )
    if given_hz is None:
        return measured, "file"
    if not agrees(given_hz, measured):
        raise InputError(
            f"--rate {given_hz:g} contradicts the file, which gives {measured.rate_hz:g} Hz; leave --rate out, "
            "give the times' unit as in --unit time=ms, or overrule the file with --column time=none"
        )
    return SampleRate(float(given_hz), measured.tick_s), "option"
