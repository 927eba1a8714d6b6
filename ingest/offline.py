"""Runs messages through a mill's pipeline and into a database, with no broker in between."""

import math
import time
from collections.abc import Iterable

from drivetrain.description import Mill
from ingest.commit import Batch, Committer
from ingest.ledger_edits import judge_found_cracks
from ingest.messages import Message, Samples
from ingest.pipeline.mill import MillPipeline
from storage.database import Database
from storage.housekeeping import fold_tallies
from storage.tables import checkpoints

SAMPLES_A_COMMIT, MESSAGES_A_COMMIT, COMMITS_A_FOLD = 300_000, 1000, 20
# A history that spans more is shown by minutes and hours, so its seconds need not be stored.
LONGEST_BY_SECONDS_S = 7 * 86_400


def count_offline(
    database: Database,
    name: str,
    mill: Mill,
    messages: Iterable[tuple[str, Message]],
    *,
    is_history: bool = False,
    with_trends: bool = True,
) -> None:
    """Count and store a mill's messages, each given with the key of its drive. A history repeats its held values.

    Storing the trends of slow values takes a good share of the time, so a caller that shows none can do without.
    """
    judge_found_cracks(database, {name: mill}, time.time())
    with database.write() as connection:
        saved = checkpoints.claim(connection, name, database.name)
    pipeline, committer = MillPipeline(name, mill, saved.state, time.time()), Committer(database)
    revision, load = saved.revision, 0.0
    for state in pipeline.state.drives.values():
        state.holding.is_history = is_history

    first, latest = math.inf, -math.inf

    def commit() -> None:
        nonlocal revision, load
        revision, load, (output, state) = revision + 1, 0.0, pipeline.take()
        for rows in output.drives.values():
            if not with_trends or (is_history and latest - first > LONGEST_BY_SECONDS_S):
                rows.seconds.clear()
            if not with_trends:
                rows.minutes.clear()
        if not committer.commit([Batch(checkpoints.Checkpoint(name, revision, state), output)]):
            raise RuntimeError(f"another process is writing {name}")
        if revision % COMMITS_A_FOLD == 0:
            fold_tallies(database)

    for drive, message in messages:
        pipeline.handle(drive, message, math.inf)
        first, latest = min(first, message.time), message.time
        load += max(1 / MESSAGES_A_COMMIT, message.length / SAMPLES_A_COMMIT if isinstance(message, Samples) else 0)
        if load >= 1:
            commit()
    pipeline.finish()
    commit()
    fold_tallies(database)
