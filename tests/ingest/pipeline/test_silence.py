import pytest

from ingest.messages import Values
from ingest.pipeline.mill import MillPipeline
from tests.reference import T0, reference_mill
from tests.rig import running


def is_stale(pipeline):
    """By the latest finding, or still as before if there is none."""
    return all(finding.reading for finding in pipeline.out.findings[-1:])


@pytest.mark.parametrize(
    ("channel", "kept", "missed"),
    [
        ("pinion_temp_de", ["pinion_temp_de"], True),
        ("pinion_temp_de", [], False),
        ("pinion_speed", [], False),
    ],
)
def test_values_are_missed_until_their_channels_come_as_samples_or_leave_the_configuration(channel, kept, missed):
    pipeline = MillPipeline("sag1", reference_mill())
    pipeline.handle("a", Values(T0, {channel: 60.0}), T0)
    pipeline.watch_silence(700, T0 + 700)
    assert [finding.rule for finding in pipeline.out.findings] == ["stale_data"]
    mill = reference_mill(channels=["pinion_bending", "pinion_torque", "pinion_speed", *kept], trunnions={})
    pipeline = MillPipeline("sag1", mill, pipeline.save())
    for start in (T0 + 700, T0 + 1400):
        pipeline.watch_silence(700, start)
        pipeline.handle("a", running(1, start=start), start)
    assert is_stale(pipeline) == missed
