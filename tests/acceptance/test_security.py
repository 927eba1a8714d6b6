"""TLS and logins towards the broker, the database and the API's callers."""

import secrets
import shutil
import ssl
import subprocess
import time

import httpx
import numpy as np
import psycopg
import trustme

from ingest import Publisher
from service import probe
from tests.plant import Plant, millward
from tests.reference import SITE
from tests.servers import AS_USER, Mosquitto, Postgres, program, wait_for


def certify(authority, folder):
    """A certificate for this machine with its key, in one file that only the server's user can read."""
    path = folder / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(path)
    path.chmod(0o600)
    if AS_USER:
        shutil.chown(path, **AS_USER)
    return path


def test_everything_runs_over_tls_with_logins_and_no_secret_shows(tmp_path):
    authority, password, wrong = trustme.CA(), secrets.token_hex(8), secrets.token_hex(8)
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    (tmp_path / "password").write_text(password + "\n")
    broker, postgres = Mosquitto(allow_anonymous="false", password_file="passwords"), Postgres(ssl="on")
    broker.settings |= dict.fromkeys(("certfile", "keyfile"), certify(authority, broker.folder))
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", "passwords", "plant", password],
        cwd=broker.folder,
        check=True,
        **AS_USER,
    )
    broker.url = f"mqtts://plant@127.0.0.1:{broker.port}"
    postgres.settings |= dict.fromkeys(("ssl_cert_file", "ssl_key_file"), certify(authority, postgres.folder))
    (postgres.folder / "data/pg_hba.conf").write_text(
        "hostssl all plant all scram-sha-256\nhost all postgres all trust\n"
    )
    url = f"postgresql://plant@127.0.0.1:{postgres.port}/plant?sslmode=verify-full&sslrootcert={ca_file}"
    with broker, postgres, Plant(tmp_path, broker, url) as plant:
        with psycopg.connect(postgres.url, autocommit=True) as admin:
            admin.execute(f"CREATE USER plant PASSWORD '{password}'")
            admin.execute("CREATE DATABASE plant OWNER plant")
        right = {"MILLWARD_DATABASE_PASSWORD_FILE": str(tmp_path / "password"), "MILLWARD_BROKER_PASSWORD": password}
        refused = millward("token", "list", "--database", url.replace("plant@", f"plant:{wrong}@"), status=2).stderr
        assert "password authentication failed" in refused
        token = millward("token", "create", "control room", "--database", url, env=right).stdout.strip()

        plant.configure(mqtt={"ca_file": "ca.pem"})
        locked_out = plant.serve(wait=False, env=right | {"MILLWARD_BROKER_PASSWORD": wrong})
        wait_for(lambda: "Not authorized" in locked_out.log(), what=locked_out.log)
        assert not locked_out.is_ready()
        seen = refused + locked_out.http.get("/healthz").text
        locked_out.stop()

        plant.configure(mqtt={"ca_file": "ca.pem"}, api={"cert_file": str(certify(authority, tmp_path))})
        service = plant.serve(wait=False, env=right)
        trust = ssl.create_default_context(cafile=ca_file)
        service.http = httpx.Client(base_url=f"https://127.0.0.1:{service.port}", verify=trust, trust_env=False)
        assert service.wait_until_ready().http.get("/api/v1/mills").status_code == 401
        assert probe.is_ready(service.port)
        service.http.headers["Authorization"] = f"Bearer {token}"
        with Publisher(broker.url, "sag1", spool=tmp_path / "spool", password=password, ca_file=ca_file) as publisher:
            publisher.send_samples({"pinion_bending": np.zeros(50_000)}, time=time.time() - 60, rate_hz=1000)
        service.wait_for_samples(50_000)
        seen += service.http.get("/metrics").text + service.log() + locked_out.log()
        assert not any(secret in seen for secret in (password, wrong, token))


def test_without_a_token_the_service_refuses_any_address_but_loopback(sqlite_url):
    refused = millward("serve", "--config", SITE, "--database", sqlite_url, "--host", "0.0.0.0", status=2)
    assert "millward token create" in refused.stderr
