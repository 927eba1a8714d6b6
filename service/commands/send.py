"""`millward replay` and `millward simulate`."""

import secrets
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from drivetrain.errors import InputError
from service.commands import options

REPLAY_BLOCK_SAMPLES, REPLAY_BLOCK_ROWS = 4000, 100


def replay(
    file: options.File,
    config: options.Config,
    mill: options.MillKey,
    broker: options.BrokerUrl,
    drive: options.DriveKey = None,
    rate: options.Rate = None,
    columns: options.Columns = None,
    units: options.Units = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    zone: options.Zone = None,
    start: options.Start = None,
) -> None:
    """Send a recording to the broker, into the mill's ledger. One without a date is taken to end now."""
    import asyncio
    import hashlib

    from ingest import payloads
    from ingest.messages import CLOCK_LEAD_S
    from ingest.mqtt.sending import send_all
    from ingest.playback import is_sent_as_values, messages_of, recorded_blocks, sending_notes
    from ingest.recordings.doubts import Plausibility
    from service.analysis import channel_readings
    from service.configuration import load_settings
    from service.connections import broker_at
    from service.printing.analysis import print_doubts, print_readings

    settings = load_settings(config)
    drive, target = settings.drive_of(mill, drive), broker_at(broker, settings)
    recording = options.open_file(file, settings, mill, drive, rate, columns, units, decimal, date_order, sheet, zone)
    print_readings(channel_readings(recording, start))
    plausibility = Plausibility(settings.mills[mill], drive, recording.channels, recording.rate_hz)
    as_values = is_sent_as_values(recording)
    # The whole file is read first, so that a fault near its end sends nothing.
    digest, samples, seconds = hashlib.sha256(), 0, 0.0
    blocks = options.with_progress(recorded_blocks(recording, 0.0, "", REPLAY_BLOCK_SAMPLES), "Checking")
    for block in plausibility.watching(blocks):
        if not as_values:
            payloads.check_block(block)
        digest.update(b"".join(name.encode() + series.tobytes() for name, series in block.channels.items()))
        samples, seconds = samples + block.length, block.end - as_values / block.rate_hz
    began = options.time_of("--start", start, settings.site.timezone) if start else recording.start_time
    # The same dated file is the same stream, so the service knows it when it is sent again.
    stream = f"replay-{secrets.token_hex(8)}" if began is None else f"replay-{digest.hexdigest()[:16]}-{began:.0f}"
    began = float(int(time.time() - seconds)) if began is None else began
    if began < 0 or began + seconds > time.time() + CLOCK_LEAD_S:
        raise InputError("the recording does not lie between 1970 and now: check --timezone, or give --start")
    options.print_notes(file, recording.notes + sending_notes(recording, settings.mills[mill], drive))
    print_doubts([doubt.words for doubt in plausibility.doubts(began, time.time())])
    size = REPLAY_BLOCK_ROWS if as_values else REPLAY_BLOCK_SAMPLES
    blocks = options.with_progress(recorded_blocks(recording, began, stream, size), "Sending")
    messages = ((drive, message) for block in blocks for message in messages_of(recording, block))
    asyncio.run(send_all(target, f"{settings.mqtt.prefix}/{mill}", messages))
    sent = f"{recording.rows:,} rows" if as_values else f"{samples:,} samples"
    print(f"Sent {sent} of {', '.join(recording.channels)} to {target}.")


def simulate(
    config: options.Config,
    mill: options.MillKey,
    broker: Annotated[str | None, Option(envvar="MILLWARD_BROKER", help="Send to this broker.")] = None,
    out: Annotated[Path | None, Option(help="Write one drive's signals to this CSV file instead.")] = None,
    drive: options.DriveKey = None,
    faults: Annotated[
        list[str] | None, Option("--fault", help="Repeat it for several. A wrong name lists them.")
    ] = None,
    seconds: Annotated[float, Option(min=0, max=1e7, help="Of steady running.")] = 120,
    live: Annotated[bool, Option("--live", help="Send in real time, and run until stopped.")] = False,
    rate: Annotated[float, Option(min=1, max=50_000, metavar="HZ")] = 1000,
    seed: Annotated[int, Option(min=0)] = 0,
    phased: Annotated[bool, Option("--phased", help="Run a ring-ball mill up empty, and then fill it.")] = False,
) -> None:
    """Simulate a start, a run and a stop of a mill, with faults if asked."""
    import asyncio
    import math

    from drivetrain.simulation import dynamics, scenario
    from ingest.mqtt.sending import send_all
    from ingest.playback import simulated_messages, write_simulated_csv
    from service.configuration import load_settings
    from service.connections import broker_at

    settings = load_settings(config)
    description, drive = settings.mill(mill), settings.drive_of(mill, drive)
    live = live and not out
    running_s = math.inf if live else seconds
    if ring_ball := description.ring_ball:
        from drivetrain.ring_ball import source

        if faults:
            raise InputError("--fault: the ring-ball model has none; change the load in the ring_ball table instead")
        past_s = (
            source.REST_S
            if live
            else source.lead_in_s(description, ring_ball, phased=phased) + seconds + source.RUN_DOWN_S
        )
        began = int(time.time() - past_s)
        blocks = source.simulate(
            description, ring_ball, running_s, phased=phased, start_time=began, rate_hz=rate, seed=seed
        )
    elif phased:
        raise InputError(f"--phased: expected only for a ring-ball mill, and {mill} has no ring_ball table")
    else:
        steps = scenario(description, faults or (), running_s)
        # What leads up to the last run lies in the past, and so does that run unless it is live.
        began = int(time.time() - dynamics.duration_s(description, steps[:-2] if live else steps))
        blocks = dynamics.simulate(description, steps, start_time=began, rate_hz=rate, seed=seed)
    if out:
        print(f"Wrote {write_simulated_csv(out, description, drive, blocks):,} simulated rows to {out}.")
        return
    if not broker:
        raise InputError("say where the signals go: --broker URL or --out FILE")
    if not description.simulated:
        raise InputError(
            f"simulated loads would enter the ledger of {mill}: set mills.{mill}.simulated = true if that is meant"
        )
    messages = simulated_messages(description, blocks, f"simulated-{secrets.token_hex(8)}")
    asyncio.run(send_all(broker_at(broker, settings), f"{settings.mqtt.prefix}/{mill}", messages, in_real_time=live))
    print(f"Sent the simulated signals of {mill}.")
