import numpy as np
import pytest
from scipy import stats

from drivetrain.operation.results import StartReport
from drivetrain.operation.survey import compare_start, trend
from tests.reference import reference_mill


def start(time, peak_pct, **more):
    return StartReport(time, switch_on_peak_pct=peak_pct, **more)


def test_a_start_is_compared_with_the_survey_on_its_scale_and_with_its_own_history_unscaled():
    earlier = [start(1, 150), start(2, 170), start(3, 160), start(4, 400, quick_restart=True), start(5, None)]
    latest = start(6, 216.8, steady_mean_pct=80)
    comparison = compare_start(reference_mill(), "a", latest, earlier, limit_pct=200)
    survey, history = comparison.switch_on.survey, comparison.switch_on.history
    assert (survey.scaled_pct, survey.mean_pct, survey.deviations_over_mean) == (271, 233, 1)
    assert (history.starts, history.median_pct, history.over_median_pct) == (3, 160, 56.8)
    assert comparison.switch_on.trend is comparison.short_circuit is None


@pytest.mark.parametrize(
    ("starter", "dual", "drive", "mean_pct"),
    [("lrs", True, "a", 167), ("lrs", True, "b", 144), ("vsd", False, "a", None)],
)
def test_each_drive_meets_its_own_row_of_the_survey(starter, dual, drive, mean_pct):
    mill = reference_mill(starter=starter, dual=dual)
    survey = compare_start(mill, drive, start(1, 150, steady_mean_pct=100), [], limit_pct=200).switch_on.survey
    assert (survey and survey.mean_pct) == mean_pct


def test_a_starter_going_out_of_tune_shows_long_before_it_alarms():
    peaks_pct = 135 + 3 * np.arange(12) + np.random.default_rng(0).normal(0, 4, 12)
    found = trend(peaks_pct.tolist(), 200)
    assert max(peaks_pct) < 180 and found.rising
    assert found.pct_per_start == pytest.approx(3, abs=0.7)
    assert found.starts_to_limit == pytest.approx((200 - 168) / 3, abs=4)


def test_scatter_and_one_hard_start_are_seldom_taken_for_a_trend():
    rng = np.random.default_rng(1)
    assert sum(trend(rng.normal(140, 8, 12).tolist(), 200).rising for _ in range(200)) <= 6
    assert not trend([140, 138, 141, 139, 140, 137, 195], 200).rising
    assert not trend([140] * 8, 200).rising


@pytest.mark.parametrize("count", [6, 13, 20])
def test_the_trend_is_that_of_scipy(count):
    peaks_pct = np.random.default_rng(count).normal(140, 8, count) + np.arange(count)
    found = trend(peaks_pct.tolist(), 200)
    assert found.chance == round(stats.kendalltau(range(count), peaks_pct, alternative="greater").pvalue, 4)
    assert found.pct_per_start == round(stats.theilslopes(peaks_pct).slope, 2)
