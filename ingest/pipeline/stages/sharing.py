"""The stage that compares the steady torques of a mill's two drives."""

import msgspec

from drivetrain.description import Mill
from drivetrain.figures import Figure, Interruption

# How far one drive's samples may run ahead of the other's, in seconds of steady running.
MERGE_WINDOW_S = 300


class Share(msgspec.Struct, array_like=True, gc=False):
    """One drive's mean torque in one second, in % of rated. It is not `steady` if the drive only idles."""

    pct: float
    proved: bool = True
    steady: bool = True


class SharingState(msgspec.Struct):
    # For each drive, the seconds that the other has not reported yet.
    waiting: dict[str, dict[int, Share]] = {}


class LoadSharing:
    """Pairs the drives' mean torques second by second."""

    def __init__(self, mill: Mill, state: SharingState) -> None:
        self._first, self._second = mill.drives
        self._waiting = state.waiting = {drive: state.waiting.get(drive, {}) for drive in mill.drives}

    def add(self, drive: str, torque: Figure) -> list[Figure | Interruption]:
        """The first drive's torque less the second's, in % of rated, once both have reported the second.

        `torque` is a `torque_mean`, or the `idle_torque` of a drive that is dragged along by the other.
        """
        if torque.in_doubt:
            return [Interruption()]
        share = Share(abs(torque.value), torque.proved and not torque.at_least, torque.name == "torque_mean")
        second, other = round(torque.time), self._second if drive == self._first else self._first
        own, others = self._waiting[drive], self._waiting[other]
        if second not in others:
            own[second] = share
            if len(own) > MERGE_WINDOW_S:
                del own[next(iter(own))]
            return []
        results: list[Figure | Interruption] = []
        partner = others.pop(second)
        more_pct = share.pct - partner.pct
        # Whatever waited from before this second will never find its partner.
        if own or (others and next(iter(others)) < second):
            results.append(Interruption())
            own.clear()
            for earlier in [each for each in others if each < second]:
                del others[earlier]
        if not (share.steady or partner.steady):
            return [Interruption()]
        difference_pct, heavier = more_pct if drive == self._first else -more_pct, drive if more_pct > 0 else other
        proved = share.proved and partner.proved
        return [*results, Figure(torque.time, "load_sharing", difference_pct, heavier, proved=proved)]
