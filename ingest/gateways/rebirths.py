"""Spaces out the requests for a Sparkplug node's rebirth, which makes it send all that it has to every subscriber."""

import math

# The wait after a request doubles from the first to the longest, and begins anew once the node has not been asked for
# twice the longest.
FIRST_WAIT_S, LONGEST_WAIT_S = 5.0, 600.0


class RebirthPace:
    """One for all of a worker's mills, since they may share a node."""

    def __init__(self) -> None:
        self._asked: dict[str, tuple[float, float]] = {}

    def may_ask(self, topic: str, moment: float) -> bool:
        """Whether a request may go out now. If so, it counts as sent."""
        then, wait_s = self._asked.get(topic, (-math.inf, 0.0))
        if moment - then < wait_s:
            return False
        is_afresh = moment - then > 2 * LONGEST_WAIT_S
        self._asked[topic] = (moment, FIRST_WAIT_S if is_afresh else min(2 * wait_s, LONGEST_WAIT_S))
        return True
