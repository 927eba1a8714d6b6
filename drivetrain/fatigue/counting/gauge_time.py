"""Which gauges saw the present run or start, so that time can be taken back from one that proves dead."""

import msgspec

from drivetrain.arrays import Floats
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.shaft_kernels import SampleCounts

# Chosen: a gauge that missed more than this share of a start may have missed one of its peaks.
MOST_MISSED_OF_A_START = 0.1


class GaugeTime(msgspec.Struct):
    """The seconds of one steady run or one start, by what was measured in them."""

    all_s: float = 0.0
    bending_s: float = 0.0
    torque_s: float = 0.0
    both_s: float = 0.0
    # With one stress alone, since both were last measured.
    last_bending_s: float = 0.0
    last_torque_s: float = 0.0
    # With the pinion's own torque, and with the motor's since then.
    pinion_s: float = 0.0
    last_motor_s: float = 0.0

    def add(self, samples: int, counts: SampleCounts, step_s: float) -> None:
        bending, torque, both, pinion, last_bending, last_torque, last_motor = counts
        self.all_s += samples * step_s
        self.bending_s += bending * step_s
        self.torque_s += torque * step_s
        self.both_s += both * step_s
        self.pinion_s += pinion * step_s
        self.last_bending_s = last_bending * step_s + (0.0 if both else self.last_bending_s)
        self.last_torque_s = last_torque * step_s + (0.0 if both else self.last_torque_s)
        self.last_motor_s = last_motor * step_s + (0.0 if pinion else self.last_motor_s)

    def as_start(self) -> Floats:
        """The usage that says which gauges missed this start."""
        used, least_s = usage.nothing(), (1 - MOST_MISSED_OF_A_START) * self.all_s
        used[usage.STARTS_WITHOUT_BENDING] = self.bending_s < least_s
        used[usage.STARTS_WITHOUT_TORQUE] = self.torque_s < least_s
        used[usage.BLIND_STARTS] = self.both_s < least_s
        return used

    def as_coasting(self, seconds: float) -> Floats:
        """The usage that moves the last seconds of this steady run to its stop, which was recognised so late."""
        used, share = usage.nothing(), min(seconds / self.all_s, 1.0)
        used[[usage.STEADY_S, usage.START_STOP_S]] = -share * self.all_s, share * self.all_s
        used[usage.BLIND_S] = -share * (self.all_s - self.both_s)
        used[usage.ONLY_BENDING_S] = -share * (self.bending_s - self.both_s)
        used[usage.ONLY_TORQUE_S] = -share * (self.torque_s - self.both_s)
        used[usage.FALSE_TORQUE_S] = share * self.torque_s
        return used

    def take_back_level(self, seconds: float) -> Floats:
        """The usage that takes the pinion's last seconds of this steady run from the load-duration table, once."""
        used = usage.nothing()
        used[usage.FALSE_TORQUE_S], self.pinion_s = min(seconds, self.pinion_s), 0.0
        return used

    def take_back(self, channel: str, seconds: float) -> Floats:
        """The usage that moves a channel's last seconds of this steady run from measured to unmeasured."""
        used, is_bending = usage.nothing(), channel == "pinion_bending"
        entered_s = {
            "pinion_bending": self.bending_s,
            "pinion_torque": self.pinion_s,
            "motor_torque": self.last_motor_s,
        }
        seconds = max(min(seconds, entered_s.get(channel, 0.0)), 0.0)
        alone_s = min(seconds, self.last_bending_s if is_bending else self.last_torque_s)
        shared_s = min(seconds - alone_s, self.both_s)
        self.both_s -= shared_s
        used[usage.BLIND_S] = shared_s
        if is_bending:
            self.bending_s -= seconds
            self.last_bending_s, self.last_torque_s = self.last_bending_s - alone_s, self.last_torque_s + shared_s
            used[[usage.BENDING_S, usage.ONLY_BENDING_S, usage.ONLY_TORQUE_S]] = -seconds, shared_s - seconds, shared_s
            return used
        self.torque_s -= seconds
        self.last_torque_s, self.last_bending_s = self.last_torque_s - alone_s, self.last_bending_s + shared_s
        if channel == "pinion_torque":
            self.pinion_s -= seconds
        else:
            self.last_motor_s -= seconds
        used[[usage.TORQUE_S, usage.ONLY_TORQUE_S, usage.ONLY_BENDING_S]] = -seconds, shared_s - seconds, shared_s
        used[usage.FALSE_TORQUE_S] = seconds
        return used
