"""The clutch and main shaft of a ring-ball mill."""

from service.views.fatigue.damage import method_damage
from service.views.models.shapes import RingBallView, figure
from service.views.scope import Scope
from storage.tables import records


def ring_ball_view(scope: Scope, mill: str) -> RingBallView:
    description = scope.mill(mill)
    ((drive, own),) = description.drives.items()
    found = records.read(scope.connection, scope.drive_id(mill, drive), "clutch", limit=1)
    slip_s, peak_knm = (found[0].data["slip_s"], found[0].data["peak_knm"]) if found else (None, None)
    peak_pct = None if peak_knm is None else 100 * peak_knm / description.pinion_torque_knm
    no_start = None if found else "needs a start with motor_speed and pinion_speed"
    slip_note = "the clutch was not seen to lock" if slip_s is None else "in the latest start"
    peak_note = "needs torque and both speeds as samples" if peak_pct is None else f"{peak_pct:.0f} % of rated"
    damage, blind, damage_note = None, None, "needs a pinion_shaft table for the main shaft"
    if own.pinion_shaft:
        counted = method_damage(own.pinion_shaft.method, scope.summary(mill, drive))
        blind = counted.blind
        why = f" ({counted.reason})" if counted.life_years is None else ""
        damage, damage_note = counted.damage, f"1 is the whole life; life left: {counted.life}{why}"
    return RingBallView(
        title="Ring-ball mill",
        time=found[0].time if found else None,
        figures=[
            figure("Clutch slip time", slip_s, "s", no_start or slip_note),
            figure("Main shaft peak in that start", peak_knm, "kNm", no_start or peak_note),
            figure("Main shaft damage", damage, "", damage_note, blind=blind),
        ],
        clutch_slip_s=slip_s,
        start_peak_knm=peak_knm,
        start_peak_pct=peak_pct,
        shaft_damage=None if blind else damage,
    )
