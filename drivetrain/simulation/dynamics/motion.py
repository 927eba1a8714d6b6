"""The equations of motion, and their integration by the semi-implicit Euler method.

    motor ══ motor shaft ══ reducer and pinion ══ pinion shaft ══ mill and charge ══ (a second drive)

Torques are shares of one drive's rated torque, and speeds shares of rated speed. So an inertia is the seconds that
rated torque takes to bring it to rated speed, and a twist the seconds that rated speed takes to turn through it.
"""

import math
from typing import NamedTuple

from drivetrain.arrays import Floats, kernel

# Twice the rate of the published telemetry.
STEPS_PER_S = 2552
STEP_S = 1 / STEPS_PER_S

# The state of each drive. Its first six entries are also rows of the trace.
MOTOR_TORQUE, PINION_TORQUE, MOTOR_SPEED, PINION_SPEED, PINION_TURNS, AIR_GAP = range(6)
MOTOR_TWIST, PINION_TWIST, CARRIED = range(6, 9)
BENDING, MILL_SPEED, CHARGE_RAD = range(6, 9)
DRIVE_STATES = TRACE_ROWS = 9
# The state of the mill. LOOSE goes from 0 for a rigid charge to 1 for one that flows.
SPEED, TURNS, CHARGE, LOOSE, SINCE_DROP, WEIGHT, FIXED_BENDING, LOAD_BENDING, TONE_TURNS = range(9)
MILL_STATES = 9
# The rows of the controls. The first two have a row for each drive.
SUPPLY, BREAKDOWN_SLIP, FIELD_SPEED, CLUTCH, INCHING_SPEED = 0, 2, 4, 5, 6
CONTROLS = 7
# The rows of the ripple. Each is one turn of the pinion, the motor or the mill.
RUN_OUT, MESH, IMPACT, BENDING_SHAPE, MOTOR_RIPPLE, LINERS = range(6)
RIPPLE_POINTS = 4096

# Chosen: a locked charge is in the air for this long, and then lands within this time.
FALL_S, LANDING_S = 0.7, 0.08
# Chosen: the lag of the load that the gears' errors act on, and of a change of fill or alignment.
CARRIED_LAG_S, CHANGE_LAG_S = 0.2, 1.0
# Chosen: the inching drive slips by 3 % of its usual speed at rated torque.
INCHING_GRIP = 3000.0


class Train(NamedTuple):
    """What never changes. `mill_s` and `friction` are for each drive, and a gap is half a backlash."""

    motor_s: float
    reducer_s: float
    mill_s: float
    motor_stiffness: float
    pinion_stiffness: float
    damping_s: float
    motor_gap: float
    pinion_gap: float
    torque_lag_s: float
    shaft_friction: float
    friction: float
    drag: float
    pinion_hz: float
    reducer_ratio: float
    girth_ratio: float


class Duty(NamedTuple):
    """What holds for one step of a timeline. `weight` is L, and `landing` is 0 unless the charge is locked."""

    breakdown: float
    weight: float
    cascade_rad: float
    loosening_rad: float
    repose_rad: float
    slump_rad: float
    landing: float
    fixed_bending_mpa: float
    load_bending_mpa: float
    tone: float = 0.0
    tone_hz: float = 0.0
    motor_grip: float = 0.0
    reducer_grip: float = 0.0


@kernel
def shaft_torque(twist: float, twisting: float, stiffness: float, damping_s: float, gap: float) -> float:
    """A spring and damper behind a backlash. Teeth cannot pull, and their damping builds up as they touch."""
    strain = twist - min(max(twist, -gap), gap)
    return stiffness * (strain + min(max(damping_s * twisting, -abs(strain)), abs(strain)))


@kernel
def next_speed(speed: float, torque: float, friction: float, grip: float, inertia_s: float) -> float:
    """One step on. Dry friction can hold the mass still; `grip` is a drag, taken implicitly as it may be stiff."""
    momentum, loss = speed * inertia_s + torque * STEP_S, friction * STEP_S
    return (momentum - min(max(momentum, -loss), loss)) * (1 / (inertia_s + grip * STEP_S))


@kernel
def place(turns: float) -> tuple[int, float]:
    """The point of a ripple's row just before this angle, and the share of the way to the next."""
    points = turns * RIPPLE_POINTS
    whole = math.floor(points)
    return whole & (RIPPLE_POINTS - 1), points - whole


@kernel
def between(before: float, after: float, share: float) -> float:
    return before + share * (after - before)


@kernel
def integrate(
    train: Train, duty: Duty, ripple: Floats, controls: Floats, drives: Floats, mill: Floats, trace: Floats
) -> None:
    """Advance `drives` and `mill`, and fill `trace[drive, row, step]`. The last column of `controls` holds on."""
    sides, mill_hz = len(drives), train.pinion_hz / train.girth_ratio
    torque_share = STEP_S / (train.torque_lag_s + STEP_S)
    for step in range(trace.shape[2]):
        now = min(step, controls.shape[1] - 1)
        speed, charge, driving = mill[SPEED], mill[CHARGE], 0.0
        for side in range(sides):
            motor, pinion = drives[side, MOTOR_SPEED], drives[side, PINION_SPEED]
            turns, carried = drives[side, PINION_TURNS], drives[side, CARRIED]

            # Kloss's formula, behind the lag of the rotor's circuit.
            supply, air_gap = controls[SUPPLY + side, now], 0.0
            if supply != 0:
                slip, worst = controls[FIELD_SPEED, now] - motor, controls[BREAKDOWN_SLIP + side, now]
                settled = supply * 2 * duty.breakdown * slip * worst / (slip * slip + worst * worst)
                air_gap = between(drives[side, AIR_GAP], settled, torque_share)

            at, share = place(turns)
            run_out = between(ripple[RUN_OUT, at], ripple[RUN_OUT, at + 1], share)
            mesh = between(ripple[MESH, at], ripple[MESH, at + 1], share)
            impact = between(ripple[IMPACT, at], ripple[IMPACT, at + 1], share)
            bent = between(ripple[BENDING_SHAPE, at], ripple[BENDING_SHAPE, at + 1], share)
            at, share = place(turns * train.reducer_ratio)
            mesh += between(ripple[MOTOR_RIPPLE, at], ripple[MOTOR_RIPPLE, at + 1], share)

            twist, capacity = drives[side, MOTOR_TWIST], controls[CLUTCH, now]
            first = shaft_torque(twist, motor - pinion, train.motor_stiffness, train.damping_s, train.motor_gap)
            if abs(first) > capacity:
                first, most = math.copysign(capacity, first), train.motor_gap + capacity / train.motor_stiffness
                twist = min(max(twist, -most), most)
            second = impact * carried * abs(speed) + shaft_torque(
                drives[side, PINION_TWIST], pinion - speed, train.pinion_stiffness, train.damping_s, train.pinion_gap
            )
            driving += second

            drives[side, MOTOR_TORQUE], drives[side, PINION_TORQUE] = first, second
            drives[side, AIR_GAP] = air_gap
            for row in range(BENDING):
                trace[side, row, step] = drives[side, row]
            trace[side, BENDING, step] = bent * (mill[FIXED_BENDING] + mill[LOAD_BENDING] * abs(second))
            trace[side, MILL_SPEED, step], trace[side, CHARGE_RAD, step] = speed, charge

            # The inching drive is on the first side.
            motor_grip, reducer_grip = duty.motor_grip * (side == 0), duty.reducer_grip * (side == 0)
            on_motor = air_gap - first + motor_grip * controls[INCHING_SPEED, now]
            on_reducer = first - second + reducer_grip * controls[INCHING_SPEED, now]
            on_reducer += carried * (run_out + mesh * abs(speed))
            motor = next_speed(motor, on_motor, train.shaft_friction, motor_grip, train.motor_s)
            pinion = next_speed(pinion, on_reducer, train.shaft_friction, reducer_grip, train.reducer_s)
            drives[side, MOTOR_SPEED], drives[side, PINION_SPEED] = motor, pinion
            drives[side, MOTOR_TWIST] = twist + (motor - pinion) * STEP_S
            drives[side, PINION_TURNS] = turns + pinion * train.pinion_hz * STEP_S
            drives[side, CARRIED] = between(carried, second, STEP_S / CARRIED_LAG_S)

        at, share = place(mill[TURNS])
        shaking = between(ripple[LINERS, at], ripple[LINERS, at + 1], share)
        if duty.tone != 0:
            mill[TONE_TURNS] += duty.tone_hz * STEP_S
            shaking += duty.tone * math.sin(2 * math.pi * mill[TONE_TURNS])
        load = mill[WEIGHT] * math.sin(charge) * (1 + shaking * mill[LOOSE] * abs(speed))

        if mill[LOOSE] == 0 and abs(charge) > duty.cascade_rad and duty.landing > 0:
            mill[LOOSE], mill[SINCE_DROP] = 1.0, 0.0
        fallen_s = mill[SINCE_DROP]
        if fallen_s < FALL_S:
            load *= 1 - math.sin(math.pi * fallen_s / FALL_S) ** 2
            charge -= (charge - math.copysign(duty.repose_rad, charge)) * STEP_S / max(FALL_S - fallen_s, STEP_S)
        elif fallen_s < FALL_S + LANDING_S:
            load += math.copysign(duty.landing, charge) * math.sin(math.pi * (fallen_s - FALL_S) / LANDING_S)
        mill[SINCE_DROP] += STEP_S

        speed = next_speed(speed, driving / sides - load, train.friction, train.drag, train.mill_s)
        for side in range(sides):
            drives[side, PINION_TWIST] += (drives[side, PINION_SPEED] - speed) * STEP_S

        # The charge rides on the shell. Once loose it also flows back, as fast as it is lifted at its angle of repose.
        turned = 2 * math.pi * mill_hz * STEP_S * speed
        if mill[LOOSE] < 1 and (mill[LOOSE] > 0 or (abs(charge) > duty.cascade_rad and duty.landing == 0)):
            mill[LOOSE] = min(mill[LOOSE] + abs(turned) / duty.loosening_rad, 1.0)
        flow = mill[LOOSE] * max(1 + (abs(charge) - duty.repose_rad) / duty.slump_rad, 0.0) * (turned * charge > 0)
        mill[SPEED], mill[CHARGE] = speed, charge + turned * (1 - flow)
        mill[TURNS] += mill_hz * STEP_S * speed
        mill[WEIGHT] = between(mill[WEIGHT], duty.weight, STEP_S / CHANGE_LAG_S)
        mill[FIXED_BENDING] = between(mill[FIXED_BENDING], duty.fixed_bending_mpa, STEP_S / CHANGE_LAG_S)
        mill[LOAD_BENDING] = between(mill[LOAD_BENDING], duty.load_bending_mpa, STEP_S / CHANGE_LAG_S)
