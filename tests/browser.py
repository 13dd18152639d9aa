"""Opening a report in headless Chromium, through its debugging pipe."""

import base64
import contextlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-sync"


class Page:
    """`requests` and `errors` collect all that it asks for, and all that its console shows."""

    def __init__(self, commands, answers):
        self._commands, self._answers, self._unread = commands, answers, b""
        self._count, self._session, self._loaded = 0, {}, False
        self.requests, self.errors = [], []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        size = {"width": 1240, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params} | self._session
        self._commands.write(json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self._count:
            pass
        return answer["result"]

    def open(self, path):
        self.run("0")
        self._loaded = False
        self.call("Page.navigate", url=Path(path).absolute().as_uri())
        while not self._loaded:
            self._next()

    def run(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def press(self, key, code):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code)

    def screenshot(self, path, selector="body"):
        box = self.run(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")
        clip = {key: box[key] for key in ("x", "width", "height")} | {"scale": 1}
        clip["y"] = box["y"] + self.run("scrollY")
        found = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        Path(path).write_bytes(base64.b64decode(found["data"]))

    def _next(self):
        while b"\0" not in self._unread:
            more = self._answers.read(2**20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        method, given = (message := json.loads(text)).get("method"), message.get("params")
        self._loaded |= method == "Page.loadEventFired"
        if method == "Network.requestWillBeSent" and not given["request"]["url"].startswith(
            "data:"
        ):
            self.requests.append(given["request"]["url"])
        if method in ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled"):
            self.errors.append(given)
        return message


@contextlib.contextmanager
def browser():
    (reading, commands), (answers, writing) = os.pipe(), os.pipe()

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*_QUIET.split(), "disable-component-update", "headless", "remote-debugging-pipe"]
        flags += [f"user-data-dir={profile}", *["no-sandbox"] * (os.geteuid() == 0)]
        shell = ["bash", "-c", f'exec "$@" 3<&{reading} 4>&{writing}', "bash"]
        arguments = [*shell, CHROMIUM, *(f"--{flag}" for flag in flags)]
        with (
            subprocess.Popen(
                arguments, pass_fds=(reading, writing), stderr=subprocess.DEVNULL
            ) as process,
            open(commands, "wb", 0) as sending,
            open(answers, "rb", 0) as hearing,
        ):
            os.close(reading)
            os.close(writing)
            try:
                yield Page(sending, hearing)
            finally:
                process.terminate()


def assert_it_works(page, path):
    """It asks for nothing, logs nothing, shows every picture, and its slider changes the maps."""
    page.requests.clear()
    page.open(path)
    pictures = "[...document.querySelectorAll('[data-frames]')].map(image => image.src)"
    shown = f"[document.getElementById('shown').textContent, {pictures}]"
    last = page.run(shown)
    page.run("document.getElementById('time').focus()")
    page.press("Home", 36)
    first = page.run(shown)
    assert first[0].startswith("cycle 1,") != last[0].startswith("cycle 1,")
    assert all(old != new for old, new in zip(first[1][:4], last[1], strict=False))
    page.run("Promise.all([...document.images].map(image => image.decode()))")
    page.press("End", 35)
    assert page.run(shown) == last
    assert (page.requests, page.errors) == ([Path(path).absolute().as_uri()], [])
