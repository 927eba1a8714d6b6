"""The plots of reports are read back as a person would: against their own axes."""

import re
from datetime import datetime
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from service.reports.plot_svg import svg_of
from service.reports.plots import Plot, PlotPoint, time_ticks

BERLIN = ZoneInfo("Europe/Berlin")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp()


def test_means_extremes_and_limits_stand_where_the_axes_say_and_a_gap_breaks_the_line():
    noon = at("2026-03-02T12:00")
    points = [PlotPoint(noon + 60 * minute, mean - 4, mean, mean + 9) for minute, mean in ((0, 20), (1, 31), (50, 94))]
    plot = Plot("Bending <b> & more", points, 90, [("warning", 50), ("critical", 86)], noon, noon + 3600)
    svg = ElementTree.fromstring(svg_of(plot, BERLIN))
    labels = {each.text: each for each in svg.findall("{*}text")}
    x, y = (
        [float(labels[each].get(axis)) for each in pair]
        for axis, pair in (("x", ("12:00", "12:30")), ("y", ("0", "100")))
    )

    def read(name):
        path = svg.find(f"{{*}}path[@id='{name}']").get("d")
        pairs = np.array(re.findall(r"([\d.]+),([\d.]+)", path), float)
        return path.count("M"), 30 * (pairs[:, 0] - x[0]) / (x[1] - x[0]), 100 * (pairs[:, 1] - y[0]) / (y[1] - y[0])

    parts, minutes, means = read("mean")
    assert (parts, minutes, means) == (2, pytest.approx([0, 1, 50], abs=0.1), pytest.approx([20, 31, 94], abs=0.2))
    assert sorted(read("band")[2]) == pytest.approx([16, 27, 29, 40, 90, 103], abs=0.2)
    assert [*read("warning")[2], *read("critical")[2]] == pytest.approx([50, 86], abs=0.2)
    assert {"Bending <b> & more", "warning 50", "critical 86"} <= labels.keys()


def test_days_are_marked_at_the_sites_midnight_on_both_sides_of_a_change_of_the_clock():
    ticks = time_ticks(at("2026-03-26T09:00"), at("2026-03-31T09:00"), BERLIN)
    assert ticks == [(at(f"2026-03-{day}T00:00"), f"{day} Mar") for day in range(27, 32)]


@pytest.mark.parametrize("span_s", np.geomspace(10, 50 * 365 * 86_400, 40))
def test_any_span_has_a_few_ticks_with_labels_that_differ(span_s):
    until = at("2026-10-25T14:03:07")
    labels = [label for _, label in time_ticks(until - span_s, until, BERLIN)]
    assert 2 <= len(set(labels)) == len(labels) <= 7
