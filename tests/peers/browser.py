"""Takes Chromium through the page of the plant in tests/e2e/web.rs, at a phone's width.

usage: browser.py PORT FOLDER_FOR_PICTURES
It prints what the test must do next, and goes on when the page shows the effect.
"""

import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.support.wait import WebDriverWait

options = webdriver.ChromeOptions()
for flag in "headless no-sandbox no-proxy-server disable-background-networking disable-component-update".split():
    options.add_argument(f"--{flag}")
options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
options.add_experimental_option("mobileEmulation", {"deviceMetrics": {"width": 390, "height": 760, "pixelRatio": 1}})
options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
options.binary_location = shutil.which("chromium") or "chromium"
page = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver") or "chromedriver"))


def until(holds: Callable[[], object]) -> None:
    WebDriverWait(page, 25, 0.05, [WebDriverException]).until(lambda _: holds())


def shows(words: str, where: str = "body") -> None:
    until(lambda: words in page.find_element("css selector", where).text)


def tap(words: str, within: str = "") -> None:
    def tapped() -> bool:
        page.find_element("xpath", f"{within}//*[self::button or self::a][.='{words}']").click()
        return True

    until(tapped)


def answer(yes: str, *typed: str) -> None:
    shows(yes, "dialog")
    for field, text in zip(page.find_elements("css selector", "dialog input"), typed, strict=True):
        field.clear()
        field.send_keys(text)
    tap(yes, "//dialog")


def picture(name: str) -> None:
    assert page.execute_script("return document.querySelector('main').scrollWidth") <= 390
    page.save_screenshot(Path(sys.argv[2]) / f"vigia-web-{name}.png")


def commands() -> None:
    answer("Log in", "otto", "wrong")
    shows("the password is wrong")
    tap("Log in", "//header")
    answer("Log in", "otto", "otto password")
    shows("<img src=x onerror=alert(1)>", "[title=note]")
    tap("Set", "//*[@title='level']")
    picture("command")
    answer("Yes, send", "95")
    shows("95", "[title=level] .value")
    tap("On", "//*[@title='pump']")
    tap("Cancel")
    shows("Too full", "#banner")
    picture("overview")
    tap("Alarms")
    shows("Active", "main")
    picture("alarms")
    tap("Acknowledge", "//*[@class='row'][contains(., 'Too full')]")
    shows("Active, acknowledged")
    tap("Shelve", "//*[@class='row'][contains(., 'Too full')]")
    answer("Shelve", "5", "cleaning")
    shows("Shelved")


def pages() -> None:
    tap("Trend")
    until(lambda: page.find_element("css selector", "svg path.good").get_attribute("d"))
    picture("trend")
    tap("Links")
    shows("refused the connection", "main")
    picture("links")
    tap("Screens")
    until(lambda: page.find_element("css selector", "canvas").get_attribute("class") == "")
    # The screen has a switch in its middle.
    page.find_element("css selector", "canvas").click()
    print("the pump goes on", flush=True)
    sys.stdin.readline()
    picture("screens")


def losing_the_server() -> None:
    tap("Overview")
    shows("On", "[title=pump] .value")
    errors = [entry for entry in page.get_log("browser") if entry["source"] != "network"]  # type: ignore[no-untyped-call]
    assert not errors, errors
    print("freeze the server", flush=True)
    shows("Not connected")
    mark = "return getComputedStyle(document.querySelector('[title=level] .value'), '::after').content"
    assert "STALE" in page.execute_script(mark)
    picture("stale")
    print("thaw it", flush=True)
    until(lambda: "STALE" not in page.execute_script(mark))
    print("kill it", flush=True)
    shows("Not connected")


if __name__ == "__main__":
    try:
        print("ready", flush=True)
        page.get(f"http://127.0.0.1:{sys.argv[1]}/")
        commands()
        pages()
        losing_the_server()
    finally:
        picture("last")
        page.quit()
    print("passed", flush=True)
