"""Compiles the kernels once, so that the test processes and the services that they start all find them ready."""

from drivetrain.simulation import Rest
from drivetrain.simulation.dynamics import simulate
from ingest.warm_up import warm_up
from tests.reference import reference_mill

if __name__ == "__main__":
    warm_up({"sag1": reference_mill()})
    list(simulate(reference_mill(), [Rest(1)], start_time=0))
