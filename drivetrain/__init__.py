"""The engineering of a mill drivetrain, with no I/O."""
