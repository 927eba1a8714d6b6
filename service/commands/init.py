"""`millward init`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from drivetrain.errors import InputError


def init(config: Annotated[Path, Option(help="The file to write.")] = Path("site.toml")) -> None:
    """Ask for a mill's name plate and sensors, and write a configuration."""
    from service.commissioning.questions import ask_for_site

    if config.exists():
        raise InputError(f"{config} is there already; edit it, or name a new file with --config")
    if not config.parent.is_dir():
        raise InputError(f"--config: the folder {config.parent} does not exist")
    text = ask_for_site()
    try:
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        print(text)
        raise InputError(f"cannot write {config}: {error.strerror}. Its text is above") from None
    print(f"\nWrote {config}. See what it allows with: millward check --config {config}")
