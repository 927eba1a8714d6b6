"""Turns the steps of a timeline into phases, in each of which one set of controls drives the mill."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.blocks import check_length
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.body import Body
from drivetrain.simulation.dynamics.controls import Controls, Knots
from drivetrain.simulation.dynamics.machine import Machine, duty_of, train_of, with_bending
from drivetrain.simulation.dynamics.motion import Duty
from drivetrain.simulation.dynamics.ripple import Ripple
from drivetrain.simulation.dynamics.starters import Start, Starter
from drivetrain.simulation.start import start_s
from drivetrain.simulation.timeline import Barring, Mark, Pause, Rest, Run, Step, TimedEvent

# All chosen. The time to let the charge down after a barring, and for the inching drive to change its speed.
LOWERING_S, _INCHING_RAMP_S = 15.0, 1.0
# The torque that keeps a barred charge flowing, as a share of its peak.
_BARRING_FLOW = 0.7
# A mill that is slower than this when it is started has a charge that moves as one body.
_PACKED_SPEED = 0.3
_WARM_UP_S = 3
# So stiff a drag that the mill creeps by under a degree in a week.
_BRAKE_OVER_GRIP = 1e5


@dataclass(frozen=True, slots=True)
class Phase:
    """The times of `controls` and `events` count from its beginning."""

    kind: Literal["rest", "start", "steady", "stop", "barring", "pause"]
    seconds: float
    behaviour: Behaviour
    controls: Controls
    events: tuple[TimedEvent, ...] = ()
    start: Start | None = None


class Operator:
    """Works the mill. Each phase must be played on `body` before the next is asked for, which begins from there."""

    def __init__(self, mill: Mill, machine: Machine, seed: int) -> None:
        self._mill, self._machine = mill, machine
        train = train_of(mill, machine)
        self._ripple = Ripple(mill, machine, train, seed)
        self._behaviour = Behaviour()
        self.body = Body(train, len(mill.drives), self._running_duty(Behaviour()), self._ripple.rows(Behaviour()))
        self._starter = Starter(mill, machine, Behaviour(), self.body)
        self.is_driving = self._is_prepared = False

    def phases(self, steps: Iterable[Step]) -> Iterator[Phase | Mark]:
        for step in steps:
            if isinstance(step, Mark):
                yield step
                continue
            check_length(step.seconds)
            if isinstance(step, Pause):
                controls = self._starter.running() if self.is_driving else self._starter.idle()
                yield Phase("pause", step.seconds, self._behaviour, controls)
                continue
            _check(step.behaviour)
            if not self._is_prepared:
                self._prepare(step.behaviour)
            if isinstance(step, Run):
                yield from self._run(step)
                continue
            if self.is_driving:
                self.is_driving = False
                yield Phase("stop", 0.0, self._behaviour, self._starter.idle())
            if isinstance(step, Rest):
                yield Phase("rest", step.seconds, step.behaviour, self._starter.idle())
            else:
                yield self._barring(step)
                duty, brake = self.body.duty, _BRAKE_OVER_GRIP * (step.behaviour.barring_ends == "held")
                self.body.duty = duty._replace(
                    motor_grip=brake * duty.motor_grip, reducer_grip=brake * duty.reducer_grip
                )

    def _prepare(self, behaviour: Behaviour) -> None:
        """The mill is found as this behaviour would have left it."""
        self._take_up(behaviour)
        body, self._is_prepared = self.body, True
        body.mill[[motion.FIXED_BENDING, motion.LOAD_BENDING]] = body.duty.fixed_bending_mpa, body.duty.load_bending_mpa
        body.open_backlash(self._machine.backlash_open, self._starter.direction)
        body.drives[:, motion.MOTOR_SPEED] = self._starter.field_speed * (self._mill.starter == "clutch")

    def _running_duty(self, behaviour: Behaviour) -> Duty:
        steady = max(behaviour.steady_pct / 100, 0.01)
        duty = duty_of(self._machine, behaviour, behaviour.hump_pct / 100, steady, behaviour.speed_pct / 100)
        duty = with_bending(duty, self._machine, behaviour.bending_range_mpa, steady)
        return duty._replace(tone=self._ripple.tone(behaviour), tone_hz=behaviour.resonance_hz)

    def _take_up(self, behaviour: Behaviour) -> None:
        if behaviour != self._behaviour:
            self.body.ripple = self._ripple.rows(behaviour)
        self._behaviour, self.body.duty = behaviour, self._running_duty(behaviour)
        self._starter = Starter(self._mill, self._machine, behaviour, self.body)

    def _run(self, run: Run) -> Iterator[Phase]:
        behaviour, body, before = run.behaviour, self.body, self._starter
        was_driving, self.is_driving = self.is_driving, True
        self._take_up(behaviour)
        starter = self._starter
        if run.start:
            if self._mill.starter == "clutch" and starter.direction != before.direction:
                body.drives[:, motion.MOTOR_SPEED] = starter.field_speed
            yield self._start(behaviour)
        elif not was_driving:
            body.set_running(starter.speed, starter.torques)
            body.advance(starter.running(), 0, _WARM_UP_S * motion.STEPS_PER_S)
        has_failed = run.start and behaviour.fails_after_s is not None
        if not has_failed:
            carries_on = was_driving and not run.start
            yield Phase("steady", run.seconds, behaviour, starter.running(before.field_speed if carries_on else None))
        if run.stop or has_failed:
            self.is_driving = False
            event = TimedEvent(0.0, None, "trip" if has_failed or run.stop == "trip" else "switch_off")
            yield Phase("stop", behaviour.stop_s, behaviour, starter.idle(), (event,))

    def _start(self, behaviour: Behaviour) -> Phase:
        if abs(self.body.speed) < _PACKED_SPEED:
            self._pack()
        start, seconds = self._starter.start(), start_s(behaviour)
        events = [TimedEvent(0.0, None, "switch_on")]
        for side, cuts_s in enumerate(start.cuts_s):
            events += [TimedEvent(cut_s, side, "short_circuit") for cut_s in cuts_s[-1:] if cut_s < seconds]
        return Phase("start", seconds, behaviour, start.controls, tuple(events), start)

    def _pack(self) -> None:
        """Another fill would upset a mill that friction holds just off balance, so its moment is kept."""
        mill = self.body.mill
        moment = mill[motion.WEIGHT] * math.sin(mill[motion.CHARGE])
        self.body.set_charge()
        if abs(moment) < mill[motion.WEIGHT] and abs(mill[motion.CHARGE]) < math.pi / 2:
            mill[motion.CHARGE] = math.asin(moment / mill[motion.WEIGHT])

    def _barring(self, barring: Barring) -> Phase:
        """One inching drive lifts the whole charge."""
        behaviour, body, seconds = barring.behaviour, self.body, barring.seconds
        peak, sides = behaviour.barring_peak_pct / 100, len(self._mill.drives)
        duty = duty_of(self._machine, behaviour, peak / sides, _BARRING_FLOW * peak / sides, 0.0)
        duty = with_bending(duty, self._machine, behaviour.barring_bending_range_mpa, _BARRING_FLOW * peak)
        # A clutch is open, so its motor cannot be inched.
        on_motor = behaviour.barring_loads_motor and self._mill.starter != "clutch"
        grip = motion.INCHING_GRIP
        body.duty = duty._replace(motor_grip=grip * on_motor, reducer_grip=grip * (not on_motor))
        self._pack()

        speed, ramp_s = behaviour.barring_speed_pct / (-100 if behaviour.reverse else 100), _INCHING_RAMP_S
        # It first brakes a mill that still rocks.
        caught_s = min(ramp_s + 2 * self._machine.inertia_s * abs(body.speed), seconds / 2)
        knots = [(0.0, body.speed), (caught_s, speed)]
        if math.isfinite(seconds):
            knots += [(max(seconds - ramp_s, caught_s), speed), (seconds, 0.0)]
            if behaviour.barring_ends == "lowered":
                back = -self._lifted_s(knots, seconds) / (LOWERING_S - ramp_s)
                knots += [(seconds + ramp_s, back), (seconds + LOWERING_S - ramp_s, back), (seconds + LOWERING_S, 0.0)]
                seconds += LOWERING_S
        events = (TimedEvent(0.0, None, "barring_on"), TimedEvent(seconds, None, "barring_off"))
        return Phase("barring", seconds, behaviour, self._inching(knots), events)

    def _inching(self, knots: Knots) -> Controls:
        return Controls(self._starter.idle().knots | {motion.INCHING_SPEED: knots})

    def _lifted_s(self, knots: Knots, seconds: float) -> float:
        """Where the barring will leave the charge, in seconds of rated speed."""
        body, controls = self.body.copy(), self._inching(knots)
        train = body.train
        rad_per_s = 2 * math.pi * train.pinion_hz / train.girth_ratio
        # After a whole turn, the charge has long been at its angle of repose.
        for second in range(math.ceil(min(seconds, 2 * math.pi / rad_per_s / abs(knots[1][1])))):
            body.advance(controls, second * motion.STEPS_PER_S, motion.STEPS_PER_S)
        return float(body.mill[motion.CHARGE]) / rad_per_s


def _check(behaviour: Behaviour) -> None:
    check_length(behaviour.stop_s)
    for name in (
        *("run_up_s", "speed_pct", "speed_ramp_pct_per_s", "switch_on_rise_ms", "cascade_deg", "resonance_hz"),
        *("barring_peak_pct", "barring_speed_pct"),
    ):
        if not 0 < (value := getattr(behaviour, name)) < math.inf:
            raise InputError(f"cannot simulate a behaviour with {name} = {value:g}: give a value above zero")
