"""Each rule's default limits and advice."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from alarms.finding import Severity
from drivetrain.description import Mill, Shaft
from drivetrain.description.limits import Limit, RuleName
from drivetrain.fatigue.curve import amplitude_at_reserve_mpa

Pair = tuple[float | None, float | None]
TORQUES = ("pinion_torque", "motor_torque")


@dataclass(frozen=True)
class Rule:
    """`advice` may use {value}, {limit} and {what}. `rests_on` are the channels whose faults make it untrustworthy."""

    title: str
    unit: str
    limits: Pair | Callable[[Mill, Shaft | None], Pair]
    advice: str
    delay_s: float = 0.0
    deadband_pct: float = 10.0
    latched: bool = False
    # Whether a value at the limit is already too much, and whether it is low values that are bad.
    inclusive: bool = False
    falling: bool = False
    rests_on: tuple[str, ...] = ()


def _bending_limits(mill: Mill, shaft: Shaft | None) -> Pair:
    """Critical at a reserve factor of 2 under rated torque; the warning keeps the published ratio of 25 to 43."""
    if shaft is None:
        return 50.0, 86.0
    amplitude_mpa = amplitude_at_reserve_mpa(shaft, 2, mill.pinion_torque_knm * shaft.shear_mpa_per_knm)
    # A shaft whose torque alone leaves no such reserve still needs a limit over the noise.
    critical_mpa = max(2 * amplitude_mpa, 10.0)
    return float(round(critical_mpa * 25 / 43)), float(round(critical_mpa))


RULES: dict[RuleName, Rule] = {
    "bending_range": Rule(
        "Pinion shaft bending",
        "MPa",
        _bending_limits,
        "The pinion shaft bends through {value:.0f} MPa on every turn, over the limit of {limit:.0f} MPa. The usual "
        "cause is misalignment. Realign the whole drivetrain (pinion, reducer and motor) and inspect the shaft for "
        "cracks: at the next stop for a warning, and as soon as the mill can be stopped if this is critical.",
        delay_s=10,
        rests_on=("pinion_bending",),
    ),
    "peak_torque": Rule(
        "Torque peak",
        "%",
        lambda mill, _: (160, 175) if mill.starter == "e-lrs" else (200, 250),
        "The {what} {value:.0f} % of rated torque, over the limit of {limit:.0f} %. If this was a start, have "
        "the starter checked before the next one (on a liquid starter: electrolyte strength, level and temperature, "
        "and when it short-circuits). Look at the couplings and gear teeth, then acknowledge.",
        latched=True,
    ),
    "start_count": Rule(
        "Too many starts",
        "starts",
        (5, 20),
        "The mill started {value:.0f} times in 30 days; the limit is {limit:.0f} and the norm is 3 to 5. Each start "
        "loads the gears and shafts far more than running does. Find out why the mill is being stopped, and group "
        "the work that needs a stop.",
        deadband_pct=0,
    ),
    "start_burst": Rule(
        "Starts in quick succession",
        "starts",
        (4, None),
        "The mill started {value:.0f} times in 8 hours; gears are rated for fewer than {limit:.0f}. Find the cause of "
        "the stops before starting again, and let the motor and starter cool.",
        deadband_pct=0,
        inclusive=True,
    ),
    "delta_t": Rule(
        "Pinion Delta-T",
        "K",
        (8, 15),
        "The {what} of the pinion is {value:.1f} K hotter than the other end, over the limit of {limit:.0f} K, so the "
        "teeth carry more load there. Check the lubrication and adjust the pinion to even out the mesh, then realign "
        "the whole drivetrain: moving a pinion bearing alone bends the shaft.",
        delay_s=60,
        rests_on=("pinion_temp_de", "pinion_temp_nde"),
    ),
    "torque_oscillation": Rule(
        "Torque oscillation",
        "%",
        (25, 45),
        "The {what} swings through {value:.0f} % of rated in steady running, over the limit of {limit:.0f} %. Look in "
        "the spectrum for the peak that has grown, then check that part: liners, girth gear runout, mesh or coupling.",
        delay_s=10,
        rests_on=TORQUES,
    ),
    "load_sharing": Rule(
        "Uneven load sharing",
        "%",
        (10, 20),
        "Drive {what} carries {value:.0f} % of rated torque more than the other, over the limit of {limit:.0f} %. "
        "Compare the rotor resistances and brush gear of the two motors, or the load sharing of their controllers.",
        delay_s=10,
        rests_on=TORQUES,
    ),
    "locked_charge": Rule(
        "Locked charge",
        "deg",
        (None, 75),
        "The charge had not cascaded after {value:.0f}° of rotation. Stop the mill now: a locked charge that drops "
        "from the top can wreck it. Break the charge up on the barring drive, and inspect the shell and trunnion "
        "bearings if it has dropped.",
        latched=True,
        inclusive=True,
    ),
    "unbarred_start": Rule(
        "Start without barring",
        "h",
        (12, None),
        "The mill was started after standing for {value:.1f} h without being barred. After more than {limit:.0f} h "
        "the charge may have set. Bar the mill before such a start.",
        latched=True,
    ),
    "barring_torque": Rule(
        "Barring torque",
        "%",
        lambda mill, _: (185 if len(mill.drives) == 1 else 314, None),
        "Barring took {value:.0f} % of rated torque, over the limit of {limit:.0f} %. The charge has probably set. "
        "Add water and rock the mill until it cascades before starting, and check the barring drive's coupling.",
        latched=True,
    ),
    "resonance": Rule(
        "Torsional resonance",
        "%",
        (2, None),
        "The torque has a lasting peak of {value:.1f} % of rated at {what}, which matches no shaft, liner or mesh "
        "frequency. This suggests a torsional resonance. Check the couplings, and have the natural frequencies of the "
        "drivetrain calculated.",
        rests_on=TORQUES,
    ),
    "alignment_change": Rule(
        "Alignment has changed",
        "%",
        (50, None),
        "Pinion shaft bending is {value:.0f} % higher than after the last alignment ({what}). Check the hold-down "
        "bolts and foundations, ask whether a bearing was moved, and realign the whole drivetrain.",
        delay_s=10,
        rests_on=("pinion_bending",),
    ),
    "fatigue_life": Rule(
        "Shaft fatigue life",
        "damage",
        (0.5, 0.8),
        "The pinion shaft has {what}. Inspect it for cracks at the notch, make sure that a spare is at hand, and take "
        "the actions that gain most life.",
    ),
    "trunnion_stress": Rule(
        "Trunnion thermal stress",
        "MPa",
        (None, None),
        "The temperature difference through the {what} gives a stress of {value:.1f} MPa, over the limit of "
        "{limit:.0f} MPa. Bring the inside and outside closer: check the bearing's oil cooling, the insulation and the "
        "temperature of the feed, and change temperatures slowly.",
        delay_s=60,
    ),
    "stale_data": Rule(
        "No data",
        "s",
        (120, None),
        "Nothing has come from {what} for over {limit:.0f} s, so it is not being watched. Check the sender, its power "
        "and the network to the broker.",
    ),
    "sensor_fault": Rule(
        "Sensor fault",
        "",
        (None, None),
        "{what}. Check the gauge, its wiring, and the transmitter's battery and aerial. Figures from this channel "
        "cannot be trusted until this clears.",
    ),
}


@dataclass(frozen=True)
class Limits:
    """A rule as it applies to one drive or mill."""

    name: RuleName
    rule: Rule
    warning: float | None
    critical: float | None

    @property
    def levels(self) -> list[tuple[Severity, float]]:
        levels: list[tuple[Severity, float | None]] = [("warning", self.warning), ("critical", self.critical)]
        return [(severity, limit) for severity, limit in levels if limit is not None]

    def changed(self, warning: float | None, critical: float | None, **rule: str | bool) -> "Limits":
        """The same rule, watching a second value."""
        return Limits(self.name, replace(self.rule, **rule), warning, critical)  # type: ignore[arg-type]


def limits_for(name: RuleName, mill: Mill, drive: str | None = None, default: Pair | None = None) -> Limits:
    rule, own = RULES[name], mill.limits.get(name, Limit())
    shaft = mill.drives[drive].pinion_shaft if drive else None
    warning, critical = default or (rule.limits(mill, shaft) if callable(rule.limits) else rule.limits)
    warning, critical = own.warning or warning, own.critical or critical
    if warning and critical and warning > critical:
        # The limit that was set wins over the other one's default.
        warning, critical = (warning, warning) if own.warning else (critical, critical)
    timing = own.model_dump(include={"delay_s", "deadband_pct"}, exclude_none=True)
    return Limits(name, replace(rule, **timing) if timing else rule, warning, critical)


def trunnion_limits(mill: Mill, trunnion: str) -> Limits:
    allowable_mpa = mill.trunnions[trunnion].allowable_stress_mpa
    return limits_for("trunnion_stress", mill, default=(0.8 * allowable_mpa, allowable_mpa))
