import pytest

from drivetrain.errors import InputError
from service.configuration import load_settings
from tests.plant import millward, write_site
from tests.reference import SITE, mill_table

TEXT = SITE.read_text().replace("Primary SAG mill", "Mühle 1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_as_windows_saves_it_loads_like_a_clean_one(tmp_path, encoding, newline):
    (tmp_path / "clean.toml").write_text(TEXT, "utf-8")
    (tmp_path / "saved.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_settings(tmp_path / "saved.toml") == load_settings(tmp_path / "clean.toml")


def test_a_legacy_encoding_that_would_garble_names_is_refused(tmp_path):
    (tmp_path / "site.toml").write_bytes(TEXT.replace("Mühle", "Мельница").encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_settings(tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "notch_factor",
            "notch_faktor",
            "mills.sag1.drives.a.pinion_shaft.notch_faktor: unknown key. Did you mean notch_factor?",
        ),
        (
            "diameter_mm = 320",
            "diameter_mm = -320",
            "mills.sag1.drives.a.pinion_shaft.diameter_mm: expected greater than",
        ),
        (
            "motor_power_kw = 5200",
            'motor_power_kw = "5200"',
            "mills.sag1.motor_power_kw: expected a valid number, got '5200'",
        ),
        ("motor_power_kw = 5200", "motor_power_kw = nan", "mills.sag1.motor_power_kw: expected a finite number"),
        ("motor_speed_rpm = 995", "", "mills.sag1.motor_speed_rpm: this key is required"),
        ('starter = "lrs"', 'starter = "star"', "mills.sag1.starter: expected 'lrs', 'e-lrs'"),
        (
            '{ unit = "rpm" }',
            '{ unit = "kNm" }',
            "mills.sag1.drives.a.channels.pinion_speed.unit: expected a unit of speed",
        ),
        (
            "inner_radius_mm = 500",
            "inner_radius_mm = 800",
            "mills.sag1.trunnions.feed.inner_radius_mm: expected less than",
        ),
        ("Africa/Johannesburg", "Mars/Olympus", "site.timezone: expected a name"),
        ("mills.sag1", 'mills."sag/1"', "mills.sag/1: expected a name of up to 40"),
        ("port = 2525", 'password = "hunter2"', "email.password: unknown key. Secrets come from the environment"),
        ("notch_factor = 2.2", "notch_factor = 2,2", "decimal point"),
        ('"lrs"  ', "“lrs”", "typographic quotes"),
    ],
)
def test_a_bad_configuration_names_its_key(tmp_path, old, new, message):
    (tmp_path / "site.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError) as refused:
        load_settings(tmp_path / "site.toml")
    assert message in str(refused.value) and "hunter2" not in str(refused.value)


def test_check_shows_the_rated_figures_and_what_the_channels_do_not_allow(tmp_path):
    assert all(
        figure in millward("check", "--config", SITE).stdout for figure in ("49.91", "281.97", "176.1", "86 MPa")
    )
    site = write_site(tmp_path / "site.toml", {"sag1": mill_table(channels=["pinion_torque"], name="[red]Mill")})
    printed = millward("check", "--config", site).stdout
    assert "Not available: bending range (needs pinion_bending)" in printed and "[red]Mill" in printed
    assert "No such file" in millward("check", "--config", tmp_path / "absent.toml", status=2).stderr
