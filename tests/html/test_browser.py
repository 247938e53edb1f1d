"""The page in headless Chromium, opened from a file that the program has just written."""

import json

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from avdecc_analyze.protocol.avdecc.enums import AemCommand
from tests.cli.program import BIND, RULE, christen, faulty, run, saved
from tests.html.browser import start
from tests.html.flood import flood
from tests.report.test_network import flap
from tests.scenario import SILENCE, Net
from tests.site import show

NAMES = (
    "</script><script>document.title=1</script>",
    '"><img src=x onerror=document.title=1>',
    "<!--<script>&amp;{{7*7}}",
)


class Page:
    def __init__(self, driver, path):
        self.driver, self.path = driver, path

    def open(self, *inputs):
        run(
            *(saved(x, self.path.with_suffix(".pcap")) if isinstance(x, Net) else x for x in inputs),
            "--html",
            self.path,
        )
        self.driver.get("about:blank")
        self.driver.get_log("performance")
        self.driver.get(self.path.as_uri())

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent.trim())"
        return self.driver.execute_script(script, selector)

    def choose(self, name, text):
        Select(self.find(f"[name={name}]")).select_by_visible_text(text)

    def wait_for(self, selector):
        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: self.texts(selector))

    def requests(self):
        events = (json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance"))
        return [each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"]

    @property
    def rules(self):
        return self.texts(".finding > summary code")


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with start(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


@pytest.fixture
def page(driver, tmp_path):
    """Whatever a test does, the console stays empty and nothing but the file is asked for."""
    page = Page(driver, tmp_path / "report.html")
    yield page
    assert driver.get_log("browser") == []
    assert page.requests() == [page.path.as_uri()]


def test_findings_filter_and_sort(page):
    net = faulty("Desk", "Amp")
    net.controller.ask(net.milan(), AemCommand.ENTITY_AVAILABLE, answer=SILENCE)
    net.wait(1)
    page.open(net)
    assert page.texts("#verdict .badge") == ["Errors", "Errors", "Warnings", "No fault found"]
    everything = page.rules
    assert everything[:2] == [RULE, RULE]
    page.choose("severity", "warning (1)")
    assert page.rules == ["command-unanswered"]
    page.find("#reset").click()
    assert page.rules == everything
    page.choose("rule", RULE)
    assert [text.split(" · ")[0] for text in page.texts(".finding .dim")] == ["· Desk", "· Amp"]
    page.choose("order", "entity")
    assert [text.split(" · ")[0] for text in page.texts(".finding .dim")] == ["· Amp", "· Desk"]
    page.find("[name=text]").send_keys("DESK zeros")
    assert page.rules == [RULE]
    page.find("[name=text]").send_keys(" nonsense")
    assert page.rules == []
    page.find("#verdict tbody tr:nth-child(3) a").click()
    assert page.rules == ["command-unanswered"]


def test_a_finding_opens_by_keyboard_to_its_explanation_and_missing_message(page):
    net = Net()
    net.controller.ask(net.milan(), AemCommand.ENTITY_AVAILABLE, answer=SILENCE)
    net.wait(1)
    page.open(net)
    page.find("#open-all").send_keys(Keys.TAB)
    ActionChains(page.driver).send_keys(Keys.ENTER).perform()
    assert page.wait_for(".arrow em") == ["required a message", "missing"]
    assert "Every command is answered" in page.find(".finding .explanation").text
    assert page.texts(".arrow.left.missing")[0].startswith("a response within 250 ms")
    assert "command_type: ENTITY_AVAILABLE" in page.find(".fields").text


def test_every_part_of_several_captures_opens(page):
    page.open(BIND, faulty("Desk"))
    page.find("#open-all").click()
    assert len(page.texts(".finding .sequence")) == len(page.rules)
    assert "entity_model_id: 0x0000000000000000" in page.texts(".fields .named")
    assert page.find(".matrix a").text == "streaming !"
    assert len(page.texts(".plot polyline")) == 2
    page.find(".matrix a").click()
    assert page.find(".history .steps").is_displayed()
    assert "STREAM_INPUT 0" in page.texts(".tree .strong")
    page.choose("capture", str(page.path.with_suffix(".pcap")))
    assert page.rules == [RULE]


def test_markup_in_names_stays_text(page):
    net = faulty(*NAMES, "left\u202eright\x1b")
    listener, talker = net.milan(), net.milan()
    christen(listener, NAMES[0][:-1])
    christen(talker, NAMES[1][:-1])
    net.controller.settle(listener, talker)
    page.open(net)
    page.find("#open-all").click()
    assert page.driver.title.startswith("AVDECC report")
    assert (len(page.texts("script")), page.texts("img")) == (2, [])
    for place in "#network", "#verdict", "#rows", ".actor", "[name=entity]", "#timeline", "#responses", "#models":
        text = "".join(page.texts(place))
        assert all(name in text for name in (*NAMES, r"left\u202eright\x1b")), place
    assert all(name[:-1] in page.find(".matrix").text for name in NAMES[:2])


def test_a_large_site_opens_with_its_trouble_and_folds_the_rest(page):
    site, mixer, amplifiers = show(net := Net(), 30, redundant=True)
    flap(site, mixer, amplifiers, times=2)
    page.open(net, "--select", "network")
    assert page.texts(".trouble")[0].startswith("Mixer's primary link went down twice")
    assert "No device is shown to break a requirement" in page.find(".lead").text
    assert page.texts(".culprit .strong") == ["Mixer"]
    assert page.texts(".node.affected .strong") == ["15 devices"] * 2
    assert page.driver.execute_script("return document.documentElement.scrollHeight") < 4000
    page.find(".node.affected summary").click()
    assert page.find(".node.affected p").text.startswith("Amp 1, Amp 3,")
    page.find(".trouble a").click()
    page.find("#open-all").click()
    assert (page.rules, page.texts(".tag")) == (["link-dropped"], ["network"])
    assert "Amp 9, Amp 10" in page.find(".finding .facts").text


def test_a_baseline_sorts_the_findings(page, tmp_path):
    def network(*model_ids):
        net = Net()
        for name, model_id in zip(("Kept", "Fixed", "Broken", "Absent"), model_ids, strict=False):
            christen(net.milan(entity_model_id=model_id), name)
        return net

    run(saved(network(0, 0, 1, 0), tmp_path / "old.pcap"), "--json", tmp_path / "old.json")
    page.open(network(0, 1, 0), "--baseline", tmp_path / "old.json")
    assert page.texts("#baseline summary") == ["1 new", "1 fixed", "1 still there", "1 not exercised"]
    assert [text.split()[-1] for text in page.texts("#baseline p")] == ["Broken", "Fixed", "Kept", "Absent"]
    assert page.texts(".finding .tag") == ["new", "still there"]
    page.choose("baseline", "still there")
    assert page.texts(".finding .dim")[0].startswith("· Kept")


def test_the_policy_refuses_a_script_that_is_not_the_pages_own(page):
    page.open(faulty("Desk"))
    assert page.find("meta[http-equiv]").get_attribute("content").startswith("default-src 'none';")
    page.driver.execute_script(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'document.title = 1'}))"
    )
    assert page.driver.title.startswith("AVDECC report")
    assert ["Content Security Policy" in entry["message"] for entry in page.driver.get_log("browser")] == [True]


def test_a_long_list_comes_in_pages_and_prints_whole(page):
    page.open(flood(70, 30))
    assert len(page.rules) == 15
    assert page.find("#tally").text.startswith("2,100 findings in 70 rows")
    page.find(".finding summary").click()
    assert page.wait_for(".chooser")[0].startswith("25 of 30 findings")
    chooser = Select(page.find(".chooser select"))
    chooser.select_by_index(3)
    assert page.texts(".when")[1].startswith(chooser.first_selected_option.text.partition(":")[0])
    page.find("#more").click()
    assert len(page.rules) == 65
    page.choose("order", "frame")
    assert len(page.rules) == 15
    page.driver.print_page()
    assert len(page.rules) == 70
    page.find("#connections > .more > summary").click()
    page.find(".matrix tr:nth-child(14) a").click()
    assert page.find(".alike .history[open] .steps").is_displayed()


@pytest.mark.parametrize(("scheme", "background"), [("light", "255, 255, 255"), ("dark", "21, 24, 28")])
def test_a_narrow_screen_in_either_scheme_does_not_scroll_sideways(page, scheme, background):
    emulate = page.driver.execute_cdp_cmd
    emulate("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]})
    emulate(
        "Emulation.setDeviceMetricsOverride", {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    try:
        page.open(BIND)
        page.find("#open-all").click()
        page.driver.execute_script("for (const each of document.querySelectorAll('details')) each.open = true")
        assert background in page.find("body").value_of_css_property("background-color")
        assert page.driver.execute_script("return document.documentElement.scrollWidth") <= 390
    finally:
        emulate("Emulation.clearDeviceMetricsOverride", {})
