"""Has Chromium hold the button that fills a plant's screen, and let go of it while the picture is late.

usage: late_picture.py PORT
stdout: ready; pressed; after a line of input, let go; after another, ended
"""

import sys

from browser import page, until
from selenium.webdriver import ActionChains

# The page gets no answer while `isLate` is set. The server still hears from the viewer meanwhile, since it would
# otherwise close the viewer, and release the button for that reason.
HOLD_BACK_ANSWERS = """
const realFetch = window.fetch;
window.isLate = true;
window.fetch = async (url, options) => {
  const response = await realFetch(url, options);
  while (window.isLate && url.endsWith("screens")) {
    const { viewer } = JSON.parse(options.body);
    await realFetch(url, { ...options, body: JSON.stringify({ viewer }) });
    await new Promise((wake) => setTimeout(wake, 100));
  }
  return response;
};
"""


def picture_is_live() -> bool:
    return page.find_element("css selector", "canvas").get_attribute("class") == ""


def main(port: str) -> None:
    page.get(f"http://127.0.0.1:{port}/#screens")
    until(picture_is_live)
    ActionChains(page).click_and_hold(page.find_element("css selector", "canvas")).perform()
    print("pressed", flush=True)
    sys.stdin.readline()

    page.execute_script(HOLD_BACK_ANSWERS)
    until(lambda: not picture_is_live())
    ActionChains(page).release().perform()
    page.execute_script("window.isLate = false")
    until(picture_is_live)
    print("let go", flush=True)
    sys.stdin.readline()


if __name__ == "__main__":
    try:
        print("ready", flush=True)
        main(sys.argv[1])
    finally:
        page.quit()
    print("ended", flush=True)
