"""Times each answer about life on a year of simulated history.

Run `python -m benchmarks.life [DATABASE_URL]`, with an empty database or else a scratch SQLite one. It exits with 1 if
an answer takes a second, or if reassessing with nothing changed is 2 % from the ledger.
"""

import statistics
import sys
import time
from tempfile import TemporaryDirectory

from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry

from benchmarks.history import fill, simulated_site
from benchmarks.measure import verdict
from drivetrain.times import rfc3339
from service.api.app import create_app
from service.api.context import Service
from service.health import Health
from storage.database import Database

LIMIT_S, ERROR_PCT, ROUNDS = 1.0, 2.0, 5
# The last hour of a 32-day period but one, so that the recent weeks are read from as many days as they can be.
UNTIL = 640 * 32 * 86_400 - 3600
PARTS = {
    "gears": {
        "pinion": {
            "member": "pinion",
            "normal_module_mm": 30,
            "face_width_mm": 900,
            "helix_angle_deg": 7.5,
            "hardness_hb": 600,
            "form_factor": 4.0,
            "contact_load_factor": 1.4,
            "root_load_factor": 1.4,
        }
    },
    "bearings": {"drive_end": {"kind": "roller", "dynamic_capacity_kn": 4000, "rated_load_kn": 475}},
    "ratings": {"reducer": {"shaft": "motor", "service_factor": 2.0}},
}
# It cuts through days and periods at both ends, so the most rows are read.
AWKWARD = f"from={rfc3339(UNTIL - 350 * 86_400 + 7200)}&to={rfc3339(UNTIL - 3600)}"
QUESTIONS = {
    "life": "life",
    "what-if": "what-if",
    "what-if, three changes": "what-if?starts_a_month=4&bending_range_mpa=30&start_peak_pct=150",
    "reassess": "reassess",
    "reassess, 350 days": f"reassess?below_knee=haibach&{AWKWARD}",
    "crack": "crack",
    "load-duration": "load-duration",
    "components": "components",
}


def run(database):
    settings = simulated_site(1, **PARTS)
    began = time.perf_counter()
    fill(database, settings, UNTIL)
    print(f"A year of simulated history was written in {time.perf_counter() - began:.1f} s.")
    service = Service(settings, database, Health(database, None), CollectorRegistry(), clock=lambda: UNTIL)
    http = TestClient(create_app(service), base_url="http://localhost/api/v1/mills/mill1/drives/a/")

    def seconds(path):
        began = time.perf_counter()
        http.get(path).raise_for_status()
        return time.perf_counter() - began

    plain_s = statistics.median(seconds("damage") for _ in range(ROUNDS))
    print(f"{'':24}{'median':>9}{'slowest':>10}{'× /damage':>11}")
    slowest_s = 0.0
    for name, path in QUESTIONS.items():
        times = [seconds(path) for _ in range(ROUNDS)]
        median_s, slowest_s = statistics.median(times), max(slowest_s, *times)
        print(f"{name:24}{median_s * 1000:6.0f} ms{max(times) * 1000:7.0f} ms{median_s / plain_s:11.1f}")
    error_pct = max(abs(each["binning_error_pct"] or 0) for each in http.get("reassess").json()["methods"].values())
    print(f"Each answer under {LIMIT_S:g} s: {verdict(slowest_s < LIMIT_S)}")
    print(f"Binning error {error_pct:.4f} %, under {ERROR_PCT:g} %: {verdict(error_pct < ERROR_PCT)}")
    return slowest_s < LIMIT_S and error_pct < ERROR_PCT


def main(url=None):
    with TemporaryDirectory(prefix="millward-") as folder:
        database = Database(url or f"sqlite:///{folder}/life.db")
        try:
            return 0 if run(database) else 1
        finally:
            database.close()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
