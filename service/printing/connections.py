"""How the broker, the database and the sources answered."""

from service.commissioning.connecting import Trial
from service.printing.terminal import console, printable


def print_connections(trials: list[Trial]) -> None:
    out = console()
    out.print("\nConnections", style="bold")
    for trial in trials:
        verdict = f"FAILS: {trial.problem}" if trial.problem else "works"
        out.print(printable(f"{trial.title} {verdict}."), style="bold red" if trial.problem else None, soft_wrap=True)
        for line in trial.lines:
            out.print(f"  {printable(line)}", soft_wrap=True)
