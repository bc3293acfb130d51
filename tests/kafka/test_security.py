"""TLS, mutual TLS, SCRAM, silent servers, and exactly the access rights that the manual lists."""

import json
import re
import subprocess
import time

import pytest

from adapters.bus.connection import kafka
from tests.conftest import ROOT
from tests.end_to_end.daemons import STORMSWITCH, Daemon, Site, clean_environment, opened
from tests.end_to_end.test_faults import EASY, STORM_V_PER_KM
from tests.kafka import provoke
from tests.kafka.apache import KEY_PASSWORD, PASSWORD
from tests.waiting import wait_for

DEBUG = {"log": {"level": "debug"}}
RIGHTS = [
    *(("Read", "topic", stream) for stream in ("state", "field", "outlook")),
    *((right, "topic", s) for s in ("advisories", "rejected", "checkpoint") for right in ("Read", "Write")),
    ("Read", "group", "advisor"),
    ("DescribeConfigs", "topic", ""),
]


def commands_under(heading):
    """The first shell block after a heading of the operations manual."""
    text = (ROOT / "docs" / "operations.md").read_text()
    return re.search(r"```sh\n(.*?)```", text.split(f"# {heading}\n")[1], re.DOTALL)[1]


def login(apache, kind, **changes):
    folder = apache.folder
    settings = {
        "scram": {
            "bootstrap_servers": apache.scram_address,
            "security_protocol": "SASL_SSL",
            "sasl_username": "stormswitch",
            "sasl_password": PASSWORD,
        },
        "mutual": {
            "bootstrap_servers": apache.tls_address,
            "security_protocol": "SSL",
            "tls_cert_file": str(folder / "client.pem"),
            "tls_key_file": str(folder / "client.key"),
            "tls_key_password": KEY_PASSWORD,
        },
    }[kind] | {"tls_ca_file": str(folder / "ca.pem")}
    return {"kafka": settings | changes}


def acls_of(admin, principal):
    acl = kafka.admin
    anything = acl.ResourcePatternFilter(acl.ResourceType.ANY, None, acl.ACLResourcePatternType.ANY)
    wanted = acl.ACLFilter(principal, None, acl.ACLOperation.ANY, acl.ACLPermissionType.ANY, anything)
    return admin.describe_acls(wanted)[0]


def named(acl):
    pattern = acl.resource_pattern
    right = acl.operation.name.title().replace("_", "")
    return right, pattern.resource_type.name.lower(), pattern.resource_name.removeprefix("stormswitch.")


@pytest.fixture(scope="module")
def granted(apache, admin):
    """The default topics, and the manual's rights for the SCRAM user and for the client's certificate."""
    with Site(apache.address, "stormswitch") as site:
        site.create_topics()
        apache.shell(commands_under("Granting the rights"))
        acls = acls_of(admin, "User:stormswitch")
        admin.create_acls(
            [
                kafka.admin.ACL("User:CN=client", "*", a.operation, a.permission_type, a.resource_pattern)
                for a in acls
            ]
        )
        yield site, {named(acl): acl for acl in acls}


@pytest.fixture
def secured_daemon(apache, granted, tmp_path, bundled_case):
    def make(kind="scram", **changes):
        settings = EASY | DEBUG | login(apache, kind, **changes)
        return Daemon(tmp_path, None, "stormswitch", bundled_case, settings)

    return make


def assert_no_secret(text):
    assert "-secret" not in text


def test_the_manual_grants_just_the_rights_that_are_tested(granted):
    assert set(granted[1]) == set(RIGHTS)


@pytest.mark.parametrize(("kind", "line"), [("scram", provoke.LINE), ("mutual", provoke.OTHER_LINE)])
def test_a_storm_is_advised_with_only_the_manuals_rights(granted, secured_daemon, kind, line):
    site, daemon = granted[0], secured_daemon(kind)
    checks = provoke.checks_of(daemon)
    assert [check.result for check in checks if check.name in ("broker", "rights", "topics")] == ["ok"] * 3
    with daemon:
        daemon.wait_until("active")
        time.sleep(5)  # the broker ends a SCRAM session after 4 s unless it is renewed
        seen, refused = site.advisories(), len(site.records("rejected"))
        site.send("state", b"rubbish", "bus:3")
        site.scada(line, status="open")
        site.field(STORM_V_PER_KM)
        assert site.advisory(lambda data: opened({"data": data}), after=seen[-1] if seen else None)
        wait_for(lambda: len(site.records("rejected")) > refused, "the report of the refusal")
        site.scada(line, status="closed")
    assert site.records("checkpoint")
    assert daemon.events("broker_failed") == daemon.events("kafka_misconfigured") == []
    assert_no_secret(daemon.log.read_text())


@pytest.mark.parametrize("right", RIGHTS, ids="-".join)
def test_check_and_the_log_name_each_right_that_is_taken_away(granted, admin, secured_daemon, right):
    operation, kind, stream = right
    acl, daemon = granted[1][right], secured_daemon()
    words = f"lacks the {operation} right on the {kind} stormswitch.{stream}"
    optional = stream in ("checkpoint", "")
    admin.delete_acls([acl])
    try:
        wait_for(lambda: acl not in acls_of(admin, "User:stormswitch"), "the right to go")
        checks = provoke.checks_of(daemon)
        assert words in provoke.details(checks, "warning" if optional else "failed")
        assert bool(provoke.details(checks, "failed")) != optional
        with daemon:
            daemon.wait_for(lambda: words in daemon.log.read_text(), "the log to name the right")
            if stream in ("advisories", "advisor"):
                daemon.wait_for(lambda: words in daemon.get("/readyz")[1], "/readyz to name the right")
                assert daemon.get("/readyz")[0] == 503
                admin.create_acls([acl])
                daemon.wait_until("active")
            elif optional:
                daemon.wait_until("active")
        assert_no_secret(daemon.log.read_text())
    finally:
        admin.create_acls([acl])


def test_the_rights_of_the_poller_the_ems_folder_and_creation_are_tried(secured_daemon, tmp_path):
    more = {
        "STORMSWITCH_SWPC__ENABLED": "true",  # `check` polls nothing
        "STORMSWITCH_EMS__FOLDER": str(tmp_path),
        "STORMSWITCH_KAFKA__REJECTED_TOPIC": "stormswitch.absent",
    }
    failures = provoke.details(provoke.checks_of(secured_daemon(), **more), "failed")
    for stream in ("state", "field", "outlook", "swpc"):
        assert f"lacks the Write right on the topic stormswitch.{stream}" in failures
    assert "on the topic stormswitch.absent" in failures


def test_a_missing_topic_needs_the_right_to_create_it(granted, admin, secured_daemon, prefix):
    acl, topic = kafka.admin, f"stormswitch.{prefix}"
    pattern = acl.ResourcePattern(acl.ResourceType.TOPIC, topic)

    def grant(*operations):
        allow = acl.ACLPermissionType.ALLOW
        admin.create_acls([acl.ACL("User:stormswitch", "*", each, allow, pattern) for each in operations])

    grant(acl.ACLOperation.READ, acl.ACLOperation.WRITE)
    daemon, words = secured_daemon(rejected_topic=topic), f"lacks the Create right on the topic {topic}"
    wait_for(lambda: words in provoke.details(provoke.checks_of(daemon), "failed"), "`check` to name it")
    with daemon:
        daemon.wait_for(lambda: words in daemon.log.read_text(), "the log to name the right")
    grant(acl.ACLOperation.CREATE)
    wait_for(lambda: f"will create {topic}" in provoke.details(provoke.checks_of(daemon), "ok"), "the right")
    assert granted[0].bus.describe(topic) is None  # `check` only tried


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        ("scram", {"sasl_mechanism": "SCRAM-SHA-256"}, None),
        ("scram", {"sasl_password": "wrong-secret"}, "SaslAuthenticationFailed|the password"),
        ("scram", {"sasl_mechanism": "PLAIN"}, "Sasl_?Mechanism"),
        ("scram", {"security_protocol": "SASL_PLAINTEXT", "tls_ca_file": None}, "security_protocol"),
        (
            "scram",
            {"security_protocol": "SSL", "sasl_username": None, "sasl_password": None},
            "security_protocol",
        ),
        ("scram", {"tls_ca_file": "stranger.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ("mutual", {"bootstrap_servers": "localhost"}, "Hostname mismatch"),
        ("mutual", {"tls_cert_file": "stranger.pem", "tls_key_file": "stranger.key"}, "certificate"),
        ("mutual", {"tls_cert_file": None, "tls_key_file": None, "tls_key_password": None}, "certificate"),
    ],
)
def test_a_wrong_password_certificate_or_host_name_is_refused(apache, secured_daemon, kind, changes, cause):
    changes = {
        key: value and str(apache.folder / value) if key.endswith("_file") else value
        for key, value in changes.items()
    }
    if "bootstrap_servers" in changes:
        changes["bootstrap_servers"] = apache.tls_address.replace("127.0.0.1", "localhost")
    failure = provoke.details(provoke.checks_of(secured_daemon(kind, **changes)), "failed")
    assert re.search(cause, failure, re.IGNORECASE) if cause else not failure, failure
    assert_no_secret(failure)


def test_check_passes_ten_times_in_ten_beside_a_silent_server(apache, secured_daemon):
    with provoke.silent_server() as silent:
        for turn in range(10):
            servers = [silent, apache.scram_address][:: 1 if turn % 2 else -1]
            assert not provoke.details(
                provoke.checks_of(secured_daemon(bootstrap_servers=",".join(servers))), "failed"
            )


def test_a_silent_server_delays_no_advice(site, broker, new_daemon):
    site.field(0.1)
    with (
        provoke.silent_server() as silent,
        new_daemon(EASY, {"kafka": {"bootstrap_servers": f"{silent},{broker}"}}) as daemon,
    ):
        site.advisory()
        assert daemon.events("broker_failed") == []


def test_check_gives_up_on_a_silent_tls_server_and_says_why(secured_daemon):
    with provoke.silent_server() as silent:
        command = [
            *STORMSWITCH,
            "check",
            "--json",
            "--config",
            secured_daemon(bootstrap_servers=silent).config,
        ]
        done = subprocess.run(
            command, env=clean_environment(), capture_output=True, text=True, timeout=30, check=False
        )
    (failure,) = [
        check["detail"] for check in json.loads(done.stdout)["checks"] if check["result"] == "failed"
    ]
    assert (done.returncode, silent in failure, "TLS handshake" in failure) == (1, True, True)
    assert_no_secret(done.stdout + done.stderr)
