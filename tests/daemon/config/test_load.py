import dataclasses
import gzip
import re
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.config.load import load_config
from daemon.config.sections import Config, PolicySection
from optimizer.errors import InputError
from optimizer.model.heating import DEFAULT_CURVE
from optimizer.model.policy import Policy
from tests.conftest import ROOT

SHIPPED = ROOT / "config.toml"
CLEAN = '# Réseau\n[grid]\ncase = "réseau.m"\n\n[solver]\ngap = 0.02\n[policy]\nname = "economic"\n'
KEYS = [(name, key) for name, field in Config.model_fields.items() for key in field.annotation.model_fields]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "config.toml"

    def from_text(content, **environment):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, environment)

    from_text.folder = path.parent
    return from_text


def test_the_defaults_are_the_contracts():
    config = load_config(None, {})
    assert (config.solver.budget_seconds, config.solver.gap) == (60, 0.05)
    assert (config.http.listen, config.swpc.enabled) == ("127.0.0.1:9464", False)
    assert config.kafka.topics.advisories == "stormswitch.advisories"
    assert config.policy.to_policy() == Policy()
    assert config.heating.to_heating().default == DEFAULT_CURVE
    with pytest.raises(InputError, match="names no grid"):
        config.grid.load()


def test_every_setting_of_a_policy_has_a_key():
    assert set(PolicySection.model_fields) == {field.name for field in dataclasses.fields(Policy)}


def test_the_shipped_file_shows_the_defaults_but_for_the_grid_and_swpc():
    shipped, defaults = load_config(SHIPPED, {}).model_dump(), Config().model_dump()
    differing = {(name, key) for name, key in KEYS if shipped[name][key] != defaults[name][key]}
    assert differing == {("grid", "case"), ("swpc", "enabled")}
    assert shipped["grid"]["case"].is_file()


def test_the_shipped_file_comments_every_key():
    text = SHIPPED.read_text()
    everything = tomllib.loads(re.sub(r"^# (\[[a-z]+\.\S+\]|\w+ = )", r"\1", text, flags=re.MULTILINE))
    assert {(name, key) for name, table in everything.items() for key in table} == set(KEYS)
    lines = text.splitlines()
    for before, line in zip(lines, lines[1:], strict=False):  # noqa: RUF007
        if re.match(r"\w+ = ", line):
            assert before.startswith("# "), line


def test_paths_are_relative_to_the_file(load):
    config = load('[grid]\ncase = "grids/a.raw"\ngic_file = "/srv/a.gic"')
    assert (config.grid.case, str(config.grid.gic_file)) == (load.folder / "grids/a.raw", "/srv/a.gic")


def test_the_environment_overrides_one_key_and_leaves_the_rest(load):
    config = load(
        CLEAN + "[heating.curves.Shell]\ngic_a = [50, 90]\nallowed_loading = [1, 0.5]",
        STORMSWITCH_SOLVER__BUDGET_SECONDS="7.5",
        STORMSWITCH_SWPC__ENABLED="true",
        STORMSWITCH_POLICY__NEVER_SWITCH="branch:1-2:1, gen:47:1",
        STORMSWITCH_POLICY__MAY_SWITCH='["branch:1-3:1"]',
        STORMSWITCH_HEATING__CURVES__SHELL__GIC_A="40,80",
        STORMSWITCH_KAFKA__TOPIC_PREFIX="007",
        STORMSWITCH_KAFKA__FIELD_TOPIC="noaa",
        STORMSWITCH_TEST_KAFKA="is not a setting",
    )
    assert (config.solver.budget_seconds, config.solver.gap, config.swpc.enabled) == (7.5, 0.02, True)
    assert config.policy.to_policy() == Policy(
        "economic",
        never_switch=frozenset({"branch:1-2:1", "gen:47:1"}),
        may_switch=frozenset({"branch:1-3:1"}),
    )
    assert config.heating.curves["Shell"].gic_a == (40, 80)
    assert (config.kafka.topics.state, config.kafka.topics.field) == ("007.state", "noaa")


def test_curves_are_named_and_assigned(load):
    heating = load(
        '[heating]\ndefault_curve = "old"\n[heating.curves.old]\ngic_a = [30]\nallowed_loading = [1]\n'
        "[heating.curves.new]\ngic_a = [200, 300]\nallowed_loading = [1, 0.5]\n"
        'transformers = ["branch:18-47:1"]'
    ).heating.to_heating()
    assert heating.default.gic_a == (30,)
    assert {name: curve.allowed for name, curve in heating.by_transformer.items()} == {
        "branch:18-47:1": (1, 0.5)
    }


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("[solver]\ngap", "[Solver]\nGAP").replace("economic", "Economic"),
        CLEAN.replace("0.02", '"0.02"'),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(load, saved):
    assert load(saved) == load(CLEAN)


CURVE = "[heating.curves.{}]\ngic_a = [50]\nallowed_loading = [1]\ntransformers = ['branch:{}:1']\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[solver]\nbudget_secs = 3", "unknown key solver.budget_secs; did you mean solver.budget_seconds?"),
        ("[solvr]\ngap = 0.1", "unknown section solvr; did you mean solver?"),
        ("[policy]\ngap = 0.1", "unknown key policy.gap; did you mean solver.gap?"),
        ("[heating.curves.a]\ngic = [1]", "did you mean heating.curves.a.gic_a?"),
        ("[solver]\ngap = 5", "solver.gap: it should be less than 1 (it is 5)"),
        ("[solver]\ngap = nan", "solver.gap: it should be a finite number"),
        ("[solver]\ncores = true", "solver.cores cannot be true or false"),
        ("[solver]\ngap = 0.1\nGap = 0.2", "solver.gap is given twice"),
        ("solver = 3", "solver is a section"),
        ("[solver]\ngap = 0,05", "line 2, column 8); write decimals with a point"),
        ('[grid]\ncase = "C:\\grids\\a.raw"', "'single quotes'"),
        ("[policy]\nname = \u201coperator\u201d", "use straight quotes"),
        ("[policy]\nname = operator", "put text in quotes"),
        ("[swpc]\nenabled = True", "lower case"),
        ("Our settings\n[grid]", "a comment starts with #"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("[http]\nlisten = '9464'", "http.listen: must be HOST:PORT"),
        ("[kafka]\ntopic_prefix = 'east grid'", "cannot name a topic"),
        ("[kafka]\nstate_topic = 'stormswitch.field'", "the same name"),
        ("[kafka]\ntls_ca_file = 'ca.pem'", "tls_ca_file is set, but security_protocol is PLAINTEXT"),
        ("[heating]\ndefault_curve = 'x'", "the curves are default"),
        ("[heating.curves.a]\ngic_a = [9, 8]\nallowed_loading = [1, 1]", "positive and rising"),
        (CURVE.format("a", "18-47") + CURVE.format("b", "47-18"), "has two curves, 'a' and 'b'"),
    ],
)
def test_a_fault_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=rf"config\.toml: .*{re.escape(message)}"):
        load(text)


@pytest.mark.parametrize(
    ("name", "message"),
    [("STORMSWITCH_SOLVER__GAP", "valid number"), ("STORMSWITCH_SOLVER__GAPS", "did you mean solver.gap")],
)
def test_a_fault_in_the_environment_names_its_variable(load, name, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        load(CLEAN, **{name: "wide"})


@pytest.mark.parametrize(
    "text",
    [
        "[kafka]\nsasl_password = 'hunter2'",
        "[kafka]\nsasl_password = hunter2",
        "[kafka]\nsasl_pasword = 'hunter2'",
        "[kafka]\nsasl_password = ['hunter2']",
        "[kafka]\nbootstrap_servers = 'me:hunter2@host:9092'",
        "[swpc]\nproxy = 'me:hunter2@host'",
    ],
)
def test_no_error_shows_a_secret(load, text):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert "hunter2" not in str(refusal.value)


def test_secrets_are_not_shown_and_their_absence_is_named(load):
    text = "[kafka]\nsecurity_protocol = 'sasl_ssl'\nsasl_username = 'me'\n"
    config = load(text, STORMSWITCH_KAFKA__SASL_PASSWORD="hunter2")
    assert "hunter2" not in repr(config) + config.model_dump_json() + repr(vars(config.kafka.to_bus()))
    for more, message in [
        ("", "needs kafka.sasl_username and kafka.sasl_password_file"),
        ("sasl_password_file = 'absent'", "absent: cannot be read"),
        ("sasl_password = 'x'\ntls_ca_file = 'absent.pem'", "kafka.tls_ca_file: .*absent.pem"),
        ("sasl_password = 'x'\ntls_cert_file = 'config.toml'", "cannot be loaded"),
    ]:
        with pytest.raises(InputError, match=message):
            load(text + more).kafka.to_bus()


LITERALS = [
    "true",
    "[]",
    "[1, 'a']",
    "{a = 1}",
    "{a = {b = 1}}",
    "''",
    "'~nobody-at-all/x'",
    '"\\u0000"',
    "-1",
]
LITERALS += ["1e999", "9" * 5000, "2026-12-21", "[[1]]", "'[x'", "'::'", "0.5"]


@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(LITERALS)), max_size=2), st.text(max_size=9))
def test_any_values_give_a_configuration_or_a_message(load, settings, text):
    environment = {f"STORMSWITCH_{name}__{key}": text for (name, key), _ in settings[:1]}
    for variables in ({}, environment):
        with suppress(InputError):
            config = load(
                "".join(f"{name}.{key} = {value}\n" for (name, key), value in settings), **variables
            )
            assert config.policy.to_policy().name in ("operator", "economic")


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6))
def test_a_damaged_file_gives_a_configuration_or_a_message(load, place, lost, inserted):
    data = CLEAN.encode()
    with suppress(InputError):
        assert load(data[:place] + inserted + data[place + lost :]).solver.gap >= 0
