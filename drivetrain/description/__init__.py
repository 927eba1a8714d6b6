"""What the configuration says about a mill."""

from drivetrain.description.channel import Channel
from drivetrain.description.drive import Drive
from drivetrain.description.mill import Mill
from drivetrain.description.shaft import Shaft

__all__ = ["Channel", "Drive", "Mill", "Shaft"]
