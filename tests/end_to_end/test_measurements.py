"""`stormswitch run` with no field message at all."""

import math
from datetime import UTC, datetime, timedelta

import pytest

from adapters.cases.load import load_case
from optimizer.model.field import Field
from optimizer.model.state import GridState
from optimizer.physics.gic import compute_gic
from tests.end_to_end.test_flow import verify

METERS = [f"branch:{ends}:1" for ends in ("18-47", "16-46", "3-24", "23-55", "21-48", "13-36")]


def test_a_magnetometer_and_then_six_neutral_meters_drive_the_advice(
    site, new_daemon, bundled_case, tmp_path
):
    grid = load_case(bundled_case).grid

    def send_meters(v_per_km, **wrong):
        currents = compute_gic(grid, GridState.of_case(grid), Field.uniform(v_per_km, 110)).neutral_a
        for meter in METERS:
            site.scada(meter, neutral_gic_a=wrong.get(meter, currents[grid.transformer_ids.index(meter)]))

    site.bus.ensure_topics(site.topics.specs("magnetometer"))
    times = [datetime.now(UTC) - timedelta(minutes=age) for age in range(60, -1, -1)]
    samples = [
        {"station": "own", "time": time.isoformat(), "x_nt": 20_000 + 20 * math.sin(at / 2), "y_nt": 0}
        for at, time in enumerate(times)
    ]
    site.send("magnetometer", samples, "own")
    with new_daemon({"magnetometers.stations.OWN": {}}) as daemon:
        quiet = site.advisory()
        assert (quiet["data"]["phase"], quiet["data"]["basis"][0]["source"]) == ("quiet", "magnetometers")

        send_meters(0.03, **{METERS[2]: 456.0})
        warned = site.advisory(lambda data: len(data["neutral_gic"]) == len(METERS), after=quiet)
        assert (warned["data"]["status"], warned["data"]["steps"]) == ("no_action", [])
        assert any("456 A" in warning for warning in warned["data"]["warnings"])

        send_meters(6)
        storm = site.advisory(lambda data: data["status"] == "plan", after=warned, seconds=60)
        basis = storm["data"]["basis"][0]
        assert (basis["source"], basis["peak_v_per_km"]) == (
            "neutral_meters",
            pytest.approx(6 * 1.1, rel=0.02),
        )
        verify(bundled_case, storm, tmp_path)
        assert daemon.metric("field_source_leading", source="neutral_meters") == 1
        assert daemon.metric("neutral_meters", kind="used") == 6
