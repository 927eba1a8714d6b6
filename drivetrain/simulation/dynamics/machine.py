"""What a mill's description leaves out: its inertias, springs, friction and the ways of its charge."""

import math
from dataclasses import dataclass, fields

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.dynamics.motion import STEP_S, Duty, Train

# A charge that holds on to this angle drops in one piece.
LOCKED_DEG = 75.0
_SHAFT_FRICTION = 0.002
_STEEPEST_REPOSE_RAD = math.radians(60)
_MAY_BE_ZERO = (
    *("damping_ratio", "backlash_pct", "backlash_open", "friction_pct", "drag_pct", "mains_transient", "brush_lag_s"),
    *("bending_load_share", "bending_harmonics"),
)


@dataclass(frozen=True, slots=True)
class Machine:
    """The build of a simulated mill. An inertia is the seconds that rated torque takes to bring it to rated speed."""

    motor_inertia_s: float = 2.0
    reducer_inertia_s: float = 0.25
    # With its charge, for each drive.
    mill_inertia_s: float = 4.0
    # Of the first torsional mode, with the motor switched off.
    natural_hz: float = 13.2
    damping_ratio: float = 0.04
    # The motor shaft's stiffness over the pinion shaft's.
    stiffness_ratio: float = 3.0
    # All the play, as the torque that would twist the train as far, and the share of it that is open at first.
    backlash_pct: float = 60.0
    backlash_open: float = 0.5
    # On the mill: dry, and in proportion to its speed.
    friction_pct: float = 8.0
    drag_pct: float = 8.0

    rated_slip_pct: float = 1.0
    breakdown_pct: float = 280.0
    torque_lag_ms: float = 5.0
    mains_hz: float = 50.0
    # The swing of the air-gap torque at switch-on, as a share of its mean, and how fast it dies away.
    mains_transient: float = 1.0
    transient_s: float = 0.12
    # A liquid starter's resistance follows the travel that is left, to this power.
    electrode_curve: float = 1.3
    # The torque at standstill with which a starter sets about lifting the charge, over the hump.
    lifting_margin: float = 1.2
    # From one motor's short circuit to the other's.
    brush_lag_s: float = 0.3

    # The turn of the mill in which a cascade spreads through the charge, and in which it slumps by 63 %.
    loosening_deg: float = 6.0
    slump_deg: float = 18.0
    # The blow on the shell when a locked charge lands.
    landing_pct: float = 80.0

    # In the steady oscillation: the liners against the girth gear's run-out, and the pinion's run-out over its mesh.
    liner_weight: float = 4.0
    girth_weight: float = 1.0
    run_out_weight: float = 1.0
    tooth_impact_ms: float = 8.0
    # The share of the bending that comes from the teeth's force, and its second harmonic over its first.
    bending_load_share: float = 0.4
    bending_harmonics: float = 0.06

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (0 < value < math.inf or (value == 0 and field.name in _MAY_BE_ZERO)):
                raise InputError(f"cannot simulate a machine with {field.name} = {value:g}: give a value above zero")

    @property
    def inertia_s(self) -> float:
        return self.motor_inertia_s + self.reducer_inertia_s + self.mill_inertia_s


def stiffness_matrix(motor_stiffness: float, pinion_stiffness: float, sides: int) -> Floats:
    """The masses are the mill, and then the motor and the reducer of each drive."""
    matrix = np.zeros((1 + 2 * sides, 1 + 2 * sides))
    for motor in range(1, 2 * sides, 2):
        for ends, stiffness in (([motor, motor + 1], motor_stiffness), ([motor + 1, 0], pinion_stiffness)):
            matrix[np.ix_(ends, ends)] += stiffness * np.array([[1, -1], [-1, 1]])
    return matrix


def train_of(mill: Mill, machine: Machine) -> Train:
    """The springs are those that give the machine its natural frequency."""
    inertias_s = np.array([machine.mill_inertia_s, machine.motor_inertia_s, machine.reducer_inertia_s])
    shape = stiffness_matrix(machine.stiffness_ratio, 1.0, 1) / np.sqrt(np.outer(inertias_s, inertias_s))
    _, first, second = np.linalg.eigvalsh(shape)
    rad_per_s = 2 * math.pi * machine.natural_hz
    stiffness, damping_s = rad_per_s**2 / first, 2 * machine.damping_ratio / rad_per_s
    if stiffness * second * STEP_S * (STEP_S + 2 * damping_s) > 3:
        raise InputError("the machine's second mode is too fast to simulate: raise reducer_inertia_s")
    backlash = machine.backlash_pct / 100 * (1 + 1 / machine.stiffness_ratio) / stiffness
    train = Train(
        motor_s=machine.motor_inertia_s,
        reducer_s=machine.reducer_inertia_s,
        mill_s=machine.mill_inertia_s,
        motor_stiffness=stiffness * machine.stiffness_ratio,
        pinion_stiffness=stiffness,
        damping_s=damping_s,
        motor_gap=0.15 * backlash,
        pinion_gap=0.35 * backlash,
        torque_lag_s=machine.torque_lag_ms / 1000,
        shaft_friction=_SHAFT_FRICTION,
        friction=machine.friction_pct / 100,
        drag=machine.drag_pct / 100,
        pinion_hz=mill.pinion_speed_rpm / 60,
        reducer_ratio=mill.reducer_ratio,
        girth_ratio=mill.girth_ratio,
    )
    return Train(*map(float, train))


def duty_of(machine: Machine, behaviour: Behaviour, hump: float, steady: float, speed: float) -> Duty:
    """The charge that takes `hump` to lift slowly, and `steady` to keep flowing at `speed`. The shaft is straight."""
    friction = machine.friction_pct / 100
    flowing = max(steady - friction - machine.drag_pct / 100 * speed, 0.01)
    weight = (hump - friction) / math.sin(math.radians(min(behaviour.cascade_deg, 90)))
    weight = max(weight, flowing / math.sin(_STEEPEST_REPOSE_RAD))
    repose_rad = math.asin(flowing / weight)
    return Duty(
        # A motor that gave the surveyed peaks had the breakdown torque to give them.
        breakdown=max(machine.breakdown_pct / 100, 1.8 * behaviour.short_circuit_pct / 100, 1.6 * weight),
        weight=weight,
        cascade_rad=math.radians(behaviour.cascade_deg),
        loosening_rad=math.radians(machine.loosening_deg),
        repose_rad=repose_rad,
        slump_rad=min(math.radians(machine.slump_deg), repose_rad),
        landing=machine.landing_pct / 100 * (behaviour.cascade_deg >= LOCKED_DEG),
        fixed_bending_mpa=0.0,
        load_bending_mpa=0.0,
    )


def with_bending(duty: Duty, machine: Machine, range_mpa: float, torque: float) -> Duty:
    """The shaft bends by this range at this torque."""
    share = machine.bending_load_share
    return duty._replace(fixed_bending_mpa=range_mpa * (1 - share), load_bending_mpa=range_mpa * share / torque)
