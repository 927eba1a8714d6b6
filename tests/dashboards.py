"""The dashboards' queries, with their macros and variables filled in as Grafana does."""

import json
import re

from drivetrain.times import rfc3339
from tests.reference import ROOT

DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
}


def targets(key):
    """Title and text of each query that has this key: rawSql or expr."""
    for name, dashboard in DASHBOARDS.items():
        for panel in dashboard["panels"]:
            yield from (
                (f"{name}: {panel['title']} {each['refId']}", each[key]) for each in panel["targets"] if key in each
            )
        if key == "rawSql":
            yield from ((f"{name}: ${each['name']}", each["query"]) for each in dashboard["templating"]["list"])
        else:
            yield from ((f"{name}: {each['name']}", each[key]) for each in dashboard["annotations"]["list"])


def expand(sql, mill, drive, since, until):
    interval_s = max(1, round((until - since) / 500))
    since, until = f"'{rfc3339(since)}'", f"'{rfc3339(until)}'"
    for macro, text in {
        r"\$\{mill:sqlstring\}": f"'{mill}'",
        r"\$\{drive:sqlstring\}": f"'{drive}'",
        r"\$__interval": str(interval_s),
        r", 1d\)": ", 86400)",
        r"\$__timeFilter\((\w+)\)": rf"\1 BETWEEN {since} AND {until}",
        r"\$__timeFrom\(\)": since,
        r"\$__timeTo\(\)": until,
        r"\$__timeGroupAlias\((\w+), (\d+)\)": r'floor(extract(epoch from \1)/\2)*\2 AS "time"',
    }.items():
        sql = re.sub(macro, text, sql)
    return sql
