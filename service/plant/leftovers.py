"""What may still be retained on the broker under a key that a mill no longer has."""

from collections import defaultdict
from collections.abc import Collection

import sqlalchemy as sa

from storage.schema import alarms, checkpoints, renames

# The rule, drive and subject, as they stand in an alarm's topic.
AlarmPath = tuple[str, str | None, str]


def find_leftovers(connection: sa.Connection, configured: Collection[str]) -> dict[str, set[AlarmPath]]:
    """By the key of each retired mill, and each earlier key of a renamed one: the alarms that it has ever had."""
    # The present keys of the mills that have had each such key.
    holders: dict[str, set[str]] = defaultdict(set)
    for old, new in connection.execute(sa.select(renames.c.old, renames.c.new).order_by(renames.c.entry_id)):
        for key, mills in holders.items():
            holders[key] = {new if mill == old else mill for mill in mills}
        holders[old].add(new)
    for mill in set(connection.scalars(sa.select(checkpoints.c.mill))).difference(configured):
        holders[mill].add(mill)
    paths: dict[str, set[AlarmPath]] = defaultdict(set)
    query = sa.select(alarms.c.mill, alarms.c.rule, alarms.c.drive, alarms.c.subject).distinct()
    for mill, rule, drive, subject in connection.execute(
        query.where(alarms.c.mill.in_(set().union(*holders.values())))
    ):
        paths[mill].add((rule, drive, subject))
    return {key: {path for mill in mills for path in paths[mill]} for key, mills in holders.items()}
