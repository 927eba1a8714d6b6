"""The `millward` command. Each command imports what it needs when it runs, so that all of them start quickly."""

import gc
import logging
import os
import sys

import typer

from drivetrain.errors import InputError
from service.commands import (
    analyze,
    calibrate,
    check,
    collect,
    init,
    ledger,
    listen,
    plant,
    send,
    serve,
    setup,
    studies,
    token,
)

app = typer.Typer(
    help="Condition monitoring for grinding mill drivetrains.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (serve.demo, init.init, listen.listen, check.check, serve.serve, collect.collect):
    app.command()(command)
for file_command in (analyze.analyze, send.replay, send.simulate, calibrate.calibrate):
    app.command()(file_command)
app.command()(setup.setup)
app.command()(studies.cam)
app.command()(studies.ring_ball)
app.command()(plant.tags)
app.command()(plant.test_message)
app.add_typer(ledger.app, name="ledger")
app.add_typer(token.app, name="token")


def main() -> None:
    # The arrays are small, and idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps tens of megabytes that a file's earlier pieces have needed.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Counting makes many small objects and no cycles, so looking for cycles often would be wasted.
    # Looking through many more at once would hold up an alarm.
    gc.set_threshold(10_000, 2, 250)
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for package in ("service", "ingest", "alarms", "storage"):
        logging.getLogger(package).setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    except InputError as error:
        print(f"millward: {error}", file=sys.stderr)
        sys.exit(2)
