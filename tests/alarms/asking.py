"""Short questions to a rig about its alarms and the health of its channels."""

from datetime import datetime

from tests.reference import T0


def after_s(time):
    return datetime.fromisoformat(time).timestamp() - T0


def active(rig):
    return {(each["rule"], each["subject"]): each["severity"] for each in rig.alarms() if each["active"]}


def rules(rig):
    return {each["rule"] for each in rig.alarms()}


def drive(rig, name="a"):
    return rig.get("mills/sag1")["drives"][name]


def unwell(rig):
    return {channel: word for channel, word in drive(rig)["health"].items() if word != "good"}


def tags(rig, seconds):
    rig.now = T0 + seconds
    return rig.status()[1].values
