"""A publisher's site and its bidders on a local server, and a visit to it in headless Chromium."""

import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

BUNDLE = Path(__file__).parents[2] / "build" / "e2e" / "prebid.js"
PAGE_SCRIPT = Path(__file__).with_name("page.js")
PATIENCE = 300  # seconds, which only a broken visit takes

# By ad unit and bidder: the median valuation, and the share of it that is bid. At 1 a floor is ignored.
BIDDERS = {
    "top": {"alder": (4.0, 0.35), "birch": (1.2, 1), "cedar": (3.5, 0.5)},
    "side": {"alder": (0.6, 1), "birch": (0.7, 1), "cedar": (0.5, 1)},
}
CHROMIUM_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # nothing but this server can be reached
]
NO_DESKTOP = {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}


def bid_of(bidder, ad_unit, auction, floor):
    """Return what a bidder bids under a floor, or 0 if it does not."""
    rng = random.Random(f"{bidder} {ad_unit} {auction}")
    median, share = BIDDERS[ad_unit][bidder]
    value = median * rng.lognormvariate(0, 0.3) if rng.random() < 0.8 else 0
    unprompted = round(share * value, 2)
    if share == 1:
        return unprompted
    return max(floor, unprompted) if value >= floor else 0


class Site(ThreadingHTTPServer):
    """Serves a page that runs some scripts before its auctions, and keeps what the page sends."""

    request_queue_size = 64

    def __init__(self, scripts, floors=b""):
        super().__init__(("127.0.0.1", 0), Handler)
        before = "\n".join(["var pbjs = { que: [] };", *scripts, PAGE_SCRIPT.read_text()])
        self.files = {
            "/": ("text/html", f'<script>{before}</script><script src="/prebid.js"></script>'.encode()),
            "/prebid.js": ("text/javascript; charset=utf-8", BUNDLE.read_bytes()),
            "/floors.json": ("application/json", floors),
        }
        self.posts = {"/auctions": [], "/events": [], "/error": []}
        self.floors_told = {}  # by auction and ad unit
        self.closing = threading.Event()

    def bids(self, bidder, requests):
        if bidder == "silent":
            self.closing.wait()
            return []
        bids = []
        for request in requests:
            self.floors_told[request["auction"], request["adUnit"]] = request["floor"]
            if cpm := bid_of(bidder, request["adUnit"], request["auction"], request["floor"]):
                bids.append({"id": request["id"], "cpm": cpm})
        return bids

    def visit(self, auctions, query=""):
        """Open the page, and wait for its records of these auctions and of a last one, which times out."""
        threading.Thread(target=self.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{self.server_port}/?auctions={auctions}&{query}"
        deadline = time.monotonic() + PATIENCE
        try:
            with chromium(url) as browser:
                while not (self.posts["/events"] and len(self.posts["/auctions"]) > auctions):
                    assert not self.posts["/error"], self.posts["/error"]
                    assert browser.poll() is None, "Chromium ended early"
                    assert time.monotonic() < deadline, f"only {len(self.posts['/auctions'])} auctions came"
                    time.sleep(0.1)
        finally:
            self.closing.set()
            self.shutdown()
            self.server_close()
        return self


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.reply(*self.server.files.get(self.path.partition("?")[0], ("text/plain", b"")))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        answer = []
        if self.path.startswith("/bid/"):
            answer = self.server.bids(self.path.removeprefix("/bid/"), json.loads(body))
        else:
            self.server.posts[self.path].append(body)
        self.reply("application/json", json.dumps(answer).encode())

    def reply(self, content_type, body):
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def handle(self):
        with contextlib.suppress(ConnectionError):  # the browser may be gone
            super().handle()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def chromium(url):
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "Chromium is missing. Run `make e2e`, which installs it."
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # it does not start as root otherwise
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program, *CHROMIUM_FLAGS, *as_root, f"--user-data-dir={profile}", url]
        browser = subprocess.Popen(command, env=os.environ | NO_DESKTOP, start_new_session=True)
        try:
            yield browser
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(browser.pid, signal.SIGKILL)  # with its helper processes
            browser.wait()
