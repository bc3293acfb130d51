"""The page in a real browser, against real daemons."""

import re
import shutil
import subprocess

import pytest

from tests.end_to_end.broker import free_port, wait_for
from tests.end_to_end.daemons import STORMSWITCH, Daemon, clean_environment, fetch

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
expect = playwright.expect
expect.set_options(timeout=90_000)

MARKUP = "<img src=x onerror=alert(1)><b id=smuggled>&amp;"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        browser = driver.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test if the page throws, opens a dialog, or asks for anything from another host."""
    page, faults = browser.new_page(viewport={"width": 1500, "height": 950}), []
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url)
    )
    page.on("console", lambda entry: "Content Security Policy" in entry.text and faults.append(entry.text))
    yield page
    page.close()
    assert faults == []


def test_the_page_follows_the_demos_storm_and_says_when_the_daemon_is_gone(page):
    address = f"127.0.0.1:{free_port()}"
    environment = clean_environment(STORMSWITCH_HTTP__LISTEN=address)
    demo = subprocess.Popen([*STORMSWITCH, "demo"], env=environment, stdout=subprocess.DEVNULL)
    try:
        wait_for(lambda: fetch(f"http://{address}/")[0] == 200, "the demo to listen")
        page.goto(f"http://{address}/")
        expect(page.locator("#synthetic")).to_be_visible()
        expect(page.locator("#storm-level")).to_contain_text("G4 severe")

        # The demo's operator acts within seconds, so all of this is looked for at one moment.
        together = (
            "#phase:has-text('Act')",
            "#map .mark.risk",
            "#map .line.to-open",
            "#map .field",
            "#steps tr:has-text('Open'):has-text('A per phase')",
            "#comparison:has-text('Do nothing')",
            "#margins:has-text('Heating'):has-text('Voltage collapse')",
            "#playbook:has-text('As it stands, the grid takes up to')",
        )
        expect(page.locator("body" + "".join(f":has({part})" for part in together))).to_be_attached()

        expect(page.locator("#restore")).to_contain_text("Open")
        expect(page.locator("#recent")).to_contain_text("restore")
        expect(page.locator("#phase")).to_contain_text("Quiet")
        expect(page.locator("#map .mark.risk")).to_have_count(0)
        expect(page.locator("#alarms")).to_be_empty()
    finally:
        demo.terminate()
        demo.wait(30)
    expect(page.locator("#alarms")).to_contain_text("Connection to the daemon is lost")
    expect(page.locator("#phase")).to_contain_text("Unknown")


def test_markup_stays_text_the_sheet_prints_and_old_data_says_so(
    page, site, tmp_path, bundled_case, broker, prefix
):
    case = tmp_path / "named.m"
    case.write_text(re.sub(r"'([GL]\d+)'", rf"'\1{MARKUP}'", bundled_case.read_text()))
    settings = {"advice": {"field_stale_seconds": 6}, "solver": {"budget_seconds": 10}}
    with Daemon(tmp_path, broker, prefix, case, settings) as daemon:
        daemon.wait_until("active")
        page.clock.install()
        page.goto(daemon.url)
        expect(page.locator("#alarms")).to_contain_text("No field has been observed")
        expect(page.locator("#storm-level")).to_contain_text("Unknown")
        expect(page.locator("#map .mark.unknown").first).to_be_attached()
        expect(page.locator("#map .mark.clear")).to_have_count(0)

        site.field(7.0)
        expect(page.locator("#steps table")).to_contain_text(MARKUP)
        expect(page.locator("#comparison")).to_contain_text(f"G23{MARKUP}")
        expect(page.locator("#map")).to_contain_text(f"G23{MARKUP}")
        expect(page.locator("img, #smuggled")).to_have_count(0)

        expect(page.locator("#alarms")).to_contain_text("The field is stale")
        expect(page.locator("#field-strength")).to_contain_text("Unknown")

        sign_off = page.get_by_role("columnheader", name="Done at")
        expect(sign_off).to_be_hidden()
        page.emulate_media(media="print")
        expect(sign_off).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()
        expect(page.get_by_text("The field is stale: the storm")).to_be_visible()

        # A daemon whose HTTP server outlives its loop keeps giving the same answer.
        frozen, answers = daemon.get("/page/view.json")[1], []
        page.route("**/view.json", lambda route: (answers.append(route), route.fulfill(body=frozen)))
        wait_for(lambda: page.title() and len(answers) > 1, "the page to poll")
        page.clock.run_for(16_000)
        expect(page.locator("#alarms")).to_contain_text("stopped updating")
