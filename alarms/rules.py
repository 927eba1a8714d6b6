"""The alarm rules. Each is declared once, here: configuration, judging, `check`, REST and mail all follow from it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from alarms import needs
from alarms.rule import Limits, Rule, SecondFigure, Thresholds
from drivetrain.description import Mill
from drivetrain.description.channel import TORQUES
from drivetrain.description.limits import Limit
from drivetrain.errors import InputError
from drivetrain.fatigue.curve import amplitude_at_reserve_mpa
from drivetrain.fatigue.found_crack import LEAST_DEPTH_MM
from drivetrain.figures import is_figure

# Published for the surveyed shafts: twice the amplitudes of 25 and 43 MPa.
PUBLISHED_BENDING_MPA = Thresholds(50.0, 86.0)
# A shaft whose torque alone leaves no reserve factor of 2 still needs a limit over the noise.
LEAST_CRITICAL_BENDING_MPA = 10.0
MOTOR_OSCILLATION_WARNING_PCT = 35.0
LIFE_WARNING_YEARS, LIFE_CRITICAL_YEARS = 5.0, 1.0
CRACK_CRITICAL_DAYS = 30.0
# Plants often publish a temperature only when it changes, so values beside samples may be silent this much longer.
VALUES_PATIENCE = 5


def _bending_thresholds(mill: Mill, drive: str | None, _subject: str) -> Thresholds:
    """Critical at a reserve factor of 2 under rated torque; the warning keeps the published ratio of 25 to 43."""
    shaft = mill.drives[drive].pinion_shaft if drive else None
    if shaft is None:
        return PUBLISHED_BENDING_MPA
    amplitude_mpa = amplitude_at_reserve_mpa(shaft, 2, mill.pinion_torque_knm * shaft.shear_mpa_per_knm)
    critical_mpa = max(2 * amplitude_mpa, LEAST_CRITICAL_BENDING_MPA)
    return Thresholds(float(round(critical_mpa * 25 / 43)), float(round(critical_mpa)))


def _trunnion_thresholds(mill: Mill, _drive: str | None, trunnion: str) -> Thresholds:
    if trunnion not in mill.trunnions:
        return Thresholds()
    allowable_mpa = mill.trunnions[trunnion].allowable_stress_mpa
    return Thresholds(0.8 * allowable_mpa, allowable_mpa)


def _motor_oscillation_thresholds(pinion: Thresholds, own: Limit) -> Thresholds:
    warning_pct = own.motor_warning or MOTOR_OSCILLATION_WARNING_PCT
    return Thresholds(min(warning_pct, pinion.critical or warning_pct), pinion.critical)


def _life_thresholds(_damage: Thresholds, own: Limit) -> Thresholds:
    critical_years = own.critical_years or min(LIFE_CRITICAL_YEARS, own.warning_years or LIFE_CRITICAL_YEARS)
    return Thresholds(max(own.warning_years or LIFE_WARNING_YEARS, critical_years), critical_years)


def _values_silence_thresholds(samples: Thresholds, _own: Limit) -> Thresholds:
    return Thresholds(*(limit and limit * VALUES_PATIENCE for limit in samples))


RULES = {
    "bending_range": Rule(
        title="Pinion shaft bending",
        figure="bending_range",
        unit="MPa",
        thresholds=_bending_thresholds,
        advice="The pinion shaft bends through {value:.0f} MPa on every turn, over the limit of {limit:.0f} MPa. The "
        "usual cause is misalignment. Realign the whole drivetrain (pinion, reducer and motor) and inspect the "
        "shaft for cracks: at the next stop for a warning, and as soon as the mill can be stopped if this is "
        "critical.",
        delay_s=10,
        during="steady",
        needs=(needs.bending,),
        caveat=needs.at_rated_speed,
        proof_s=5,
    ),
    "peak_torque": Rule(
        title="Torque peak",
        figure="torque_peak",
        unit="%",
        thresholds=lambda mill, *_: Thresholds(160, 175) if mill.starter == "e-lrs" else Thresholds(200, 250),
        advice="The {detail} {value:.0f} % of rated torque, over the limit of {limit:.0f} %. If this was a start, have "
        "the starter checked before the next one (on a liquid starter: electrolyte strength, level and "
        "temperature, and when it short-circuits). Look at the couplings and gear teeth, then acknowledge.",
        kind="latched",
        either_sign=True,
        needs=(needs.torque,),
        plotted=TORQUES,
    ),
    "start_count": Rule(
        title="Too many starts",
        figure="starts_in_30_days",
        unit="starts",
        thresholds=Thresholds(5, 20),
        advice="The mill started {value:.0f} times in 30 days; the limit is {limit:.0f} and the norm is 3 to 5. Each "
        "start loads the gears and shafts far more than running does. Find out why the mill is being stopped, "
        "and group the work that needs a stop.",
        deadband_pct=0,
        caveat=needs.from_events,
        proof_s=0,
    ),
    "start_burst": Rule(
        title="Starts in quick succession",
        figure="starts_in_8_hours",
        unit="starts",
        thresholds=Thresholds(warning=4),
        advice="The mill started {value:.0f} times in 8 hours; gears are rated for fewer than {limit:.0f}. Find the "
        "cause of the stops before starting again, and let the motor and starter cool.",
        deadband_pct=0,
        inclusive=True,
        caveat=needs.from_events,
        proof_s=0,
    ),
    "delta_t": Rule(
        title="Pinion Delta-T",
        figure="delta_t",
        unit="K",
        thresholds=Thresholds(8, 15),
        advice="The {detail} of the pinion is {value:.1f} K hotter than the other end, over the limit of {limit:.0f} "
        "K, so the teeth carry more load there. Check the lubrication and adjust the pinion to even out the "
        "mesh, then realign the whole drivetrain: moving a pinion bearing alone bends the shaft.",
        delay_s=60,
        during="running",
        either_sign=True,
        needs=needs.PINION_ENDS,
    ),
    "torque_oscillation": Rule(
        title="Torque oscillation",
        figure="pinion_oscillation",
        unit="%",
        thresholds=Thresholds(25, 45),
        advice="The {detail} swings through {value:.0f} % of rated in steady running, over the limit of {limit:.0f} %. "
        "Look in the spectrum for the peak that has grown, then check that part: liners, girth gear runout, "
        "mesh or coupling.",
        detail="pinion torque",
        second=SecondFigure("motor_oscillation", "%", _motor_oscillation_thresholds, detail="motor torque"),
        delay_s=10,
        during="steady",
        needs=(needs.torque,),
        proof_s=5,
    ),
    "load_sharing": Rule(
        title="Uneven load sharing",
        figure="load_sharing",
        unit="%",
        thresholds=Thresholds(10, 20),
        advice="Drive {detail} carries {value:.0f} % of rated torque more than the other, over the limit of "
        "{limit:.0f} %. Compare the rotor resistances and brush gear of the two motors, or the load sharing of "
        "their controllers.",
        delay_s=10,
        during="steady",
        either_sign=True,
        needs=(needs.torque_of_two_drives,),
        proof_s=5,
    ),
    "locked_charge": Rule(
        title="Locked charge",
        figure="rigid_charge_angle",
        unit="deg",
        thresholds=Thresholds(critical=75),
        advice="The charge had not cascaded after {value:.0f}° of rotation. Stop the mill now: a locked charge that "
        "drops from the top can wreck it. Break the charge up on the barring drive, and inspect the shell and "
        "trunnion bearings if it has dropped.",
        kind="latched",
        joins_within_s=5,
        inclusive=True,
        needs=(needs.tumbling_mill, needs.torque, needs.mill_angle),
        caveat=needs.charge_by_pulses,
        plotted=TORQUES,
        limit_is_plotted=False,
    ),
    "unbarred_start": Rule(
        title="Start without barring",
        figure="unbarred_standstill",
        unit="h",
        thresholds=Thresholds(warning=12),
        advice="The mill was started after standing for {value:.1f} h without being barred. After more than "
        "{limit:.0f} h the charge may have set. Bar the mill before such a start.",
        kind="latched",
        joins_within_s=60,
        needs=(needs.tumbling_mill,),
        caveat=needs.barring_is_seen,
    ),
    "barring_torque": Rule(
        title="Barring torque",
        figure="barring_peak",
        unit="%",
        thresholds=lambda mill, *_: Thresholds(warning=185 if len(mill.drives) == 1 else 314),
        advice="Barring took {value:.0f} % of rated torque, over the limit of {limit:.0f} %. The charge has probably "
        "set. Add water and rock the mill until it cascades before starting, and check the barring drive's "
        "coupling.",
        kind="latched",
        needs=(needs.torque,),
        caveat=needs.barring_by_torque,
        plotted=TORQUES,
    ),
    "resonance": Rule(
        title="Torsional resonance",
        figure="unexplained_peak",
        unit="%",
        thresholds=Thresholds(warning=2),
        advice="The torque has a lasting peak of {value:.1f} % of rated at {detail}, which matches no shaft, liner or "
        "mesh frequency. This suggests a torsional resonance. Check the couplings, and have the natural "
        "frequencies of the drivetrain calculated.",
        needs=(needs.torque, needs.known_speed),
        caveat=needs.at_rated_speed,
        proof_s=0,
    ),
    "alignment_change": Rule(
        title="Alignment has changed",
        figure="bending_growth",
        unit="%",
        thresholds=Thresholds(warning=50),
        advice="Pinion shaft bending is {value:.0f} % higher than after the last alignment ({detail}). Check the "
        "hold-down bolts and foundations, ask whether a bearing was moved, and realign the whole drivetrain.",
        delay_s=10,
        during="steady",
        needs=(needs.bending,),
        caveat=lambda *_: "once an aligned event has been sent",
        plotted=("bending_range",),
        limit_is_plotted=False,
        proof_s=5,
    ),
    "fatigue_life": Rule(
        title="Shaft fatigue life",
        figure="damage",
        unit="damage",
        thresholds=Thresholds(0.5, 0.8),
        advice="The pinion shaft has {detail}. Inspect it for cracks at the notch, make sure that a spare is at hand, "
        "and take the actions that gain most life.",
        second=SecondFigure("life", "years", _life_thresholds, falling=True),
        needs=needs.SHAFT_LIFE,
        plotted=("bending_range",),
        limit_is_plotted=False,
        proof_s=0,
    ),
    "trunnion_stress": Rule(
        title="Trunnion thermal stress",
        figure="trunnion_stress_inner",
        unit="MPa",
        thresholds=_trunnion_thresholds,
        advice="The temperature difference through the {detail} gives a stress of {value:.1f} MPa, over the limit of "
        "{limit:.0f} MPa. Bring the inside and outside closer: check the bearing's oil cooling, the insulation "
        "and the temperature of the feed, and change temperatures slowly.",
        delay_s=60,
        either_sign=True,
        needs=(needs.trunnion,),
        plotted=(),
    ),
    "stale_data": Rule(
        title="No data",
        figure="silence",
        unit="s",
        thresholds=Thresholds(warning=120),
        advice="Nothing has come from {detail} for over {limit:.0f} s, so it is not being watched. Check the sender, "
        "its power and the network to the broker.",
        second=SecondFigure("silence_beside_samples", "s", _values_silence_thresholds),
        kind="timeout",
    ),
    "sensor_fault": Rule(
        title="Sensor fault",
        figure="sensor_fault",
        unit="",
        thresholds=Thresholds(),
        advice="{detail}.",
        kind="decided",
        needs=(needs.any_channel,),
    ),
    "crack": Rule(
        title="Cracked pinion shaft",
        figure="crack_depth",
        unit="mm",
        thresholds=Thresholds(warning=LEAST_DEPTH_MM),
        advice="An inspection found {detail}. If this is critical, stop the mill and replace the shaft before it runs "
        "again. For a warning, have a spare at hand, keep the bending low, and inspect again by the date on the "
        "Life page.",
        second=SecondFigure("crack_days", "days", lambda *_: Thresholds(critical=CRACK_CRITICAL_DAYS), falling=True),
        inclusive=True,
        proof_s=0,
        needs=(needs.shaft,),
        plotted=("bending_range",),
        limit_is_plotted=False,
    ),
    "clock": Rule(
        title="Wrong clock",
        figure="clock",
        unit="",
        thresholds=Thresholds(),
        advice="{detail}.",
        kind="decided",
        plotted=(),
    ),
}

JUDGED_FIGURES = {each.figure for rule in RULES.values() for each in (rule, rule.second) if each}
if _unknown := [name for name in JUDGED_FIGURES if not is_figure(name)]:
    raise ValueError(f"a rule judges {_unknown[0]!r}, which is no channel and no figure of drivetrain/figures.py")

if TYPE_CHECKING:
    RuleName = str
else:
    # For REST, which checks a rule's name and lists the names in its schema.
    RuleName = Literal[tuple(RULES)]


def check_rule_names(mill: Mill, path: str = "") -> None:
    """Refuse limits for a rule that does not exist. `path` leads to the mill's table."""
    for name in mill.limits:
        if name not in RULES:
            raise InputError(f"{path}limits.{name}: expected the name of a rule: {', '.join(RULES)}")


def limits_for(name: str, mill: Mill, drive: str | None = None, subject: str = "") -> Limits:
    """The limits of a rule's first figure. `drive` is None for a rule of the whole mill."""
    rule, own = RULES[name], mill.limits.get(name, Limit())
    default = rule.thresholds(mill, drive, subject) if callable(rule.thresholds) else rule.thresholds
    warning, critical = own.warning or default.warning, own.critical or default.critical
    if warning and critical and warning > critical:
        # The limit that was set wins over the other one's default.
        warning, critical = (warning, warning) if own.warning else (critical, critical)
    delay_s = rule.delay_s if own.delay_s is None else own.delay_s
    deadband_pct = rule.deadband_pct if own.deadband_pct is None else own.deadband_pct
    return Limits(name, rule, warning, critical, rule.unit, rule.detail, delay_s, deadband_pct)


def limits_on(figure: str, mill: Mill, drive: str | None, subject: str) -> list[Limits]:
    """The limits of each rule that judges this figure."""
    found = []
    for name, rule in RULES.items():
        if rule.figure == figure:
            found.append(limits_for(name, mill, drive, subject))
        elif (second := rule.second) and second.figure == figure:
            first = limits_for(name, mill, drive, subject)
            own = second.thresholds(Thresholds(first.warning, first.critical), mill.limits.get(name, Limit()))
            found.append(
                replace(first, **own._asdict(), unit=second.unit, detail=second.detail, falling=second.falling)
            )
    return found
