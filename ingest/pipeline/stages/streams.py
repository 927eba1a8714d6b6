"""Where a block lies within its stream."""

import math
from itertools import pairwise
from typing import NamedTuple

import msgspec

from ingest.messages import Samples

# Without an index, time stamps this close to where they belong are taken as jitter, not as a gap or an overlap.
JITTER_S = 0.05
# A sender whose first blocks join up to the millisecond counts its samples, and has no jitter.
EXACT_BLOCKS, ROUNDING_S = 4, 0.0011
REMEMBERED_GAPS = 32


class StreamKey(NamedTuple):
    """What tells streams apart: the name, and whether the index decides."""

    name: str
    indexed: bool


def key_of(block: Samples) -> StreamKey:
    """An index says nothing without a name for the run."""
    return StreamKey(block.stream or "", block.stream is not None and block.index is not None)


def position_of(block: Samples) -> float:
    return block.index if block.stream is not None and block.index is not None else block.time


def parts_of(block: Samples, most_samples: int) -> list[Samples]:
    """The block in parts of about one length, which say the same as the whole."""
    count = math.ceil(block.length / most_samples)
    if count <= 1:
        return [block]
    edges = [block.length * number // count for number in range(count + 1)]
    return [
        Samples(
            block.time + begin / block.rate_hz,
            block.rate_hz,
            {name: series[begin:end] for name, series in block.channels.items()},
            block.stream,
            None if block.index is None else block.index + begin,
            block.last and end == edges[-1],
        )
        for begin, end in pairwise(edges)
    ]


class Stream(msgspec.Struct):
    """What has been counted of one run of the sender. Positions are indexes if `indexed`, and else times."""

    name: str
    indexed: bool
    begin: float
    end: float
    gaps: list[tuple[float, float]] = []
    ended: bool = False
    block_s: float = 0.0
    exact_blocks: float = 0.0
    # The last sample of each channel, which tells a small overlap from jitter where there is no index.
    last_sample: dict[str, float] = {}

    def lead(self, block: Samples) -> int:
        """How many samples are missing before the block; negative if that many of its own are known already."""
        if self.indexed:
            return int(position_of(block) - self.end)
        lead_s = block.time - self.end
        lead = round(lead_s * block.rate_hz)
        if abs(lead_s) > min(JITTER_S, self.block_s / 4, block.length / block.rate_hz / 4):
            return lead
        if lead < 0:
            tail = self.last_sample
            return lead if all(series[-lead - 1] == tail.get(name) for name, series in block.channels.items()) else 0
        return lead if self.exact_blocks >= EXACT_BLOCKS and lead_s > ROUNDING_S else 0

    def unseen(self, block: Samples, samples: int) -> int:
        """How many of the block's first `samples`, which lie behind the stream's end, were never counted."""
        per_position = 1.0 if self.indexed else block.rate_hz
        first = position_of(block)
        last = first + samples / per_position
        missed = [
            min(last, end) - max(first, begin) for begin, end in [(first, self.begin), *self.gaps, (self.end, last)]
        ]
        slack = 0.0 if self.indexed else min(JITTER_S, block.length / block.rate_hz / 4)
        return round(per_position * sum(length for length in missed if length > slack))

    def skip_to(self, block: Samples) -> None:
        self.gaps = [*self.gaps[1 - REMEMBERED_GAPS :], (self.end, position_of(block))]

    def advance(self, block: Samples, *, is_later_part: bool = False) -> None:
        """The parts of a long block join up exactly, which says nothing of the sender."""
        if not (self.indexed or is_later_part) and self.exact_blocks < EXACT_BLOCKS:
            if abs(block.time - self.end) <= ROUNDING_S:
                self.exact_blocks += 1
            elif self.lead(block) == 0:
                self.exact_blocks = -math.inf
        self.end = position_of(block) + block.length if self.indexed else block.end
        self.block_s = block.length / block.rate_hz
        if block.length and not self.indexed:
            self.last_sample = {name: float(series[-1]) for name, series in block.channels.items()}
