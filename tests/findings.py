"""Alarms without the signals that would cause them."""

from alarms import register
from alarms.finding import Finding, Reading

DAY_S = 86_400
# Quotes, angle brackets, a line break and a leading =.
ODD_NAME = '=1+1 "Big" <script>alert(1)</script>\r\nBcc: other@example.com'


def reading(severity):
    value, limit = {"warning": (60.0, 50.0), "critical": (95.0, 86.0)}[severity]
    return Reading(severity, value, limit, "MPa", "Realign the whole drivetrain.", value / limit)


def find(rig, what, rule="bending_range", time=None, mill="sag1", latched=False):
    """`what` is warning, critical or clear."""
    finding = Finding(rule, "a", "", time or rig.now, None if what == "clear" else reading(what), latched)
    with rig.database.write() as connection:
        register.apply_findings(connection, mill, [finding])
