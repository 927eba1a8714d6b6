import pytest

from ingest.messages import Event
from storage import schema
from storage.tables import tokens
from tests.plant import millward
from tests.reference import T0
from tests.rig import Rig

ACK = "/api/v1/alarms/1/ack"


@pytest.fixture
def rig(sqlite):
    return Rig(sqlite).send(Event(T0 + hour * 3600, "switch_on") for hour in range(4))


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def actions(rig):
    """Each route that is not a read, with its parameters filled in."""
    paths = rig.http.get("/openapi.json").json()["paths"]
    assert {method for methods in paths.values() for method in methods} == {"get", "post"}
    return [path.format(mill="sag1", drive="a", id=1) for path, methods in paths.items() if "post" in methods]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://localhost:3000"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example:8000", "Origin": "http://rebound.example:8000"},
    ],
)
def test_without_tokens_a_page_of_another_site_cannot_act(rig, headers):
    assert {rig.http.post(path, headers=headers).status_code for path in actions(rig)} == {403}
    assert rig.alarms()[0]["state"] == "unacknowledged"
    assert rig.http.post(ACK, headers={"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}).is_success


def test_roles_decide_what_a_token_may_do_and_the_journal_names_its_holder(rig):
    with rig.database.write() as connection:
        viewer, operator = (
            tokens.create(connection, tokens.Holder(f"the {role}", role), T0) for role in ("viewer", "operator")
        )
        assert viewer[3:] not in str(connection.execute(schema.tokens.select()).all())
    paths = [path for path in rig.http.get("/openapi.json").json()["paths"] if path not in ("/healthz", "/readyz")]
    for path in paths:
        for method in ("GET", "POST"):
            answer = rig.http.request(method, path.format(mill="sag1", drive="a", id=1), headers=bearer("wrong"))
            assert answer.status_code in (401, 405), path
    assert rig.http.get("/readyz").is_success
    assert rig.http.get("/metrics", headers=bearer(viewer)).is_success
    assert rig.http.post(ACK, headers=bearer(viewer)).status_code == 403
    assert rig.http.post(ACK, headers=bearer(operator), json={"who": "night shift"}).is_success
    rig.http.headers.update(bearer(viewer))
    assert rig.items("journal")[0]["who"] == "the operator (night shift)"


def test_each_action_needs_its_role(rig):
    paths = actions(rig)
    with rig.database.write() as connection:
        made = {
            role: tokens.create(connection, tokens.Holder(role, role), T0) for role in ("viewer", "operator", "admin")
        }

    def refused(role):
        return {path for path in paths if rig.http.post(path, headers=bearer(made[role]), json={}).status_code == 403}

    of_admins = ("/suppress", "/out-of-service", "/replacements", "/prior-damage", "/voids", "/strikes")
    assert refused("viewer") == set(paths) and len(paths) >= 22
    assert refused("operator") == {path for path in paths if path.removesuffix("/preview").endswith(of_admins)}
    assert refused("admin") == set()


def test_a_revoked_token_is_refused_and_the_door_stays_shut(rig, sqlite_url):
    token = millward("token", "create", "planner", "--role", "admin", "--database", sqlite_url).stdout.strip()
    assert rig.http.get("/api/v1/site", headers=bearer(token)).json()["role"] == "admin"
    millward("token", "revoke", "\udcff", "--database", sqlite_url, status=2)
    millward("token", "revoke", "planner", env={"MILLWARD_DATABASE": sqlite_url})
    assert [rig.http.get("/api/v1/site", headers=each).status_code for each in (bearer(token), {})] == [401, 401]
