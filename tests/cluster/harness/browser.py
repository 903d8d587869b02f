"""A node's dashboard, and a real browser to look at it."""
import contextlib
import http.client
import os
import shutil

from .needs import Unavailable, need
from .network import free_address
from .tools import wait_for


class Dashboard:
    """Ends with the node's cluster. `url` is the address that the command printed."""

    def __init__(self, node, *options):
        self.address = free_address()
        self.process = node.cluster.daemon(f"dashboard-{self.address}")
        self.process.start(*node.command("dashboard", "--listen", self.address, *options))
        self.url = wait_for(self.process.output, "the dashboard's address").strip()
        self.token = self.url.partition("#token=")[2]

    def get(self, path, token=None, method="GET", **headers):
        """(status, body)"""
        if token is not None:
            headers["Authorization"] = f"Bearer {token}"
        with contextlib.closing(http.client.HTTPConnection(self.address)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()


@contextlib.contextmanager
def chromium(profile):
    """A Selenium driver of a headless Chromium that keeps its files in `profile`."""
    need("chromedriver")
    try:
        from selenium import webdriver
        from selenium.webdriver.chrome.service import Service
    except ImportError:
        raise Unavailable("python3-selenium is not installed") from None
    options = webdriver.ChromeOptions()
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it does not start under root
    # No name resolves, so the browser calls nobody else.
    for flag in ("headless=new", "disable-gpu", "disable-dev-shm-usage", "disable-quic",
                 "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update", "no-proxy-server",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*", "window-size=1400,1500",
                 f"user-data-dir={profile}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
    try:
        yield driver
    finally:
        driver.quit()


def text_of(driver, selector):
    """The visible text of what matches, taken at one moment."""
    return driver.execute_script(
        "return [...document.querySelectorAll(arguments[0])]"
        ".map(node => node.innerText ?? node.textContent).join('\\n')", selector)
