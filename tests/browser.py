"""A report's page in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager

from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1500,1000"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    options = ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Chrome(options, ChromeService(DRIVER)) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield Browser(driver)


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path):
        self.driver.get(path.as_uri())
        self.wait(lambda: self.find("body.ready") or self.complaints())

    def wait(self, condition):
        return WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def complaints(self):
        """Script errors, and attempts to load anything, fail the test."""
        errors = [entry for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
        assert not errors

    def find(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.driver.execute_script(script, selector)

    def mouse_at(self, x, y, panel=""):
        """Mouse actions that begin at a point in the coordinates of a panel of the first chart."""
        script = """
            const [x, y, panel] = arguments, plot = document.querySelector(".plot");
            const box = plot.getBoundingClientRect(), layout = plot._fullLayout;
            const pixel = (axis, value) => axis._offset + axis.d2p(value);
            const [across, up] = [layout["xaxis" + panel], layout["yaxis" + panel]];
            return [box.x + pixel(across, x), box.y + pixel(up, y)];
        """
        actions = ActionChains(self.driver, duration=0)
        pixels = self.driver.execute_script(script, float(x), float(y), panel)
        actions.w3c_actions.pointer_action.move_to_location(*map(round, pixels))
        return actions

    def details(self, first_heading):
        """The side panel's blocks by heading, once it shows this one."""
        self.wait(lambda: self.texts("#details h3")[:1] == [first_heading])
        script = """
            return [...document.querySelectorAll("#details section")].map((block) => [
                block.querySelector("h3").textContent,
                block.querySelector("img")?.src,
                [...block.querySelectorAll("tr")].map((row) => row.innerText.split("\\t")),
            ]);
        """
        blocks = self.driver.execute_script(script)
        return {name: dict(facts, picture=picture) for name, picture, facts in blocks}
