import pytest

from drivetrain.errors import InputError
from ingest.recordings.start_log import LoggedEvent, read_start_log
from tests.ingest.recordings.reading import written
from tests.reference import T0

LOGS = {
    "words": "time,event\n2026-01-01 02:00,Start\n2026-01-01 03:00,STOP\n2026-01-02 02:00,Mill started\n",
    "newest first": "Log of 2026-02-01\nTime;State\n02.01.2026 02:00;on\n01.01.2026 03:00;off\n01.01.2026 02:00;on\n",
    "sampled": "1767222000,0\n1767225600,1\n1767227000,1\n1767229200,0\n1767312000,1\n1767312060,1\n",
    "two columns": "start,stop,hours\n2026-01-01T00:00Z,2026-01-01T01:00Z,1\n2026-01-02T00:00Z,,\n",
    "date apart": "Date\tTime\tRunning\n2026-01-01\t02:00\t1\n2026-01-01\t03:00\t0\n2026-01-02\t02:00\t1\n",
    "one date": "date,start time,stop time\n2026-01-01,02:00,03:00\n2026-01-02,02:00,\n",
}


@pytest.mark.parametrize("text", LOGS.values(), ids=LOGS)
def test_each_form_of_log_gives_the_same_events(tmp_path, text):
    assert read_start_log(written(tmp_path, text), "Africa/Johannesburg") == [
        LoggedEvent(T0, "switch_on", None),
        LoggedEvent(T0 + 3600, "switch_off", None),
        LoggedEvent(T0 + 86_400, "switch_on", None),
    ]


def test_a_log_of_starts_alone_keeps_each_with_its_drive(tmp_path):
    text = "time,drive,event\n2026-01-01 00:00,a,start\n2026-01-01 00:00,b,start\n2026-01-01 01:00,a,start\n"
    events = read_start_log(written(tmp_path, text), "UTC")
    assert [(event.time - T0, event.drive) for event in events] == [(0, "a"), (0, "b"), (3600, "a")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,event\n2026-01-01 00:00,start\n2026-01-01 01:00,lunch\n", "line 3.*'lunch'"),
        ("time,event\n2026-01-01 00:00,start\nnoon,stop\n2026-01-02 00:00,start\n", "line 3.*'noon'"),
        ("time,event\n01/02/2026 00:00,start\n", "--date-order"),
        ("time,mill,event\n2026-01-01 00:00,sag1,start\n2026-01-01 01:00,sag2,start\n", "one mill at a time"),
        ("a,b\n1,2\n", "a column of times"),
    ],
)
def test_a_doubtful_log_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_start_log(written(tmp_path, text), "UTC")


@pytest.mark.parametrize(
    ("heading", "words", "hours"),
    [
        ("event", "Stopped Started Started Started Stopped Stopped Started", [1, 6]),
        ("state", "Started Started Started", []),
        ("state", "Stopped Starting Running Stopped", [1]),
        ("state", "Running Bad_Input Running Stopped No_Data Running", [0, 5]),
        ("value", "0 1 Shutdown 1 0", [1]),
        ("event", "start shutdown start", [0, 2]),
        ("event", "start start stop start", [0, 1, 3]),
        ("state,quality", "0,Good 1,Good 0,Bad 1,Good", [1]),
        ("event", "start stop start Error stop start start", [0, 2, 5, 6]),
        ("event", "start No_Data start stop start", [0, 4]),
        ("state,quality", "0,0 1,0 0,0 1,0", [1, 3]),
    ],
)
def test_only_a_change_of_a_known_state_is_a_start(tmp_path, heading, words, hours):
    rows = "".join(f"2026-01-01 {hour:02}:00,{word}\n" for hour, word in enumerate(words.split()))
    events = read_start_log(written(tmp_path, f"time,{heading}\n{rows}"), "UTC")
    assert [(event.time - T0) / 3600 for event in events if event.kind == "switch_on"] == hours


def test_daily_starts_under_the_heading_of_a_state_all_count(tmp_path):
    rows = "".join(f"2026-01-0{day} 06:00,Started\n" for day in range(1, 6))
    assert len(read_start_log(written(tmp_path, "time,status\n" + rows), "UTC")) == 5


def test_one_bad_row_takes_no_other_start_from_a_list_of_starts(tmp_path):
    rows = "".join(f"2026-01-0{day} 06:00,start,{'Bad' if day == 3 else 'Good'}\n" for day in range(1, 6))
    events = read_start_log(written(tmp_path, "time,event,quality\n" + rows), "UTC")
    assert [(event.time - T0) // 86_400 for event in events] == [0, 1, 3, 4]


@pytest.mark.parametrize(("flags", "message"), [("0 0 1 0", "1 means bad"), ("Bad Bad Bad Bad", "all its rows")])
def test_a_log_whose_flags_would_take_its_starts_away_is_refused(tmp_path, flags, message):
    rows = "".join(f"2026-01-01 0{hour}:00,{hour % 2},{flag}\n" for hour, flag in enumerate(flags.split()))
    with pytest.raises(InputError, match=message):
        read_start_log(written(tmp_path, "time,state,quality\n" + rows), "UTC")


def test_a_zone_in_the_heading_goes_before_the_sites_but_not_before_an_option(tmp_path):
    path = written(tmp_path, "Time (UTC),event\n2026-01-01 00:00,start\n")
    assert read_start_log(path, "Asia/Tokyo")[0].time == T0
    assert read_start_log(path, "Asia/Tokyo", is_timezone_given=True)[0].time == T0 - 9 * 3600
