import json

import pytest

from tests.end_to_end.daemons import stormswitch


@pytest.mark.parametrize(
    ("raw", "gic"),
    [("epri.raw", "epri.gic"), ("uiuc150bus.raw", "uiuc150bus.gic"), ("ACTIVSg200.RAW", "activsg200.gic")],
)
def test_a_plan_for_a_pss_e_pair_verifies(public_data, tmp_path, raw, gic):
    def run(command, *arguments):
        case = [public_data / "psse" / raw, "--gic-file", public_data / "psse" / gic]
        done = stormswitch(command, *case, *arguments)
        assert done.returncode == 0, done.stderr or done.stdout[:2000]
        return done.stdout

    plan = run("plan", "--field", "1V/km", "--bearing", "90", "--budget", "30", "--json")
    assert json.loads(plan)["status"] in ("plan", "no_action")
    (tmp_path / "plan.json").write_text(plan)
    run("verify", tmp_path / "plan.json")
