"""Servers that the tests start on loopback."""

import contextlib
import hashlib
import re
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from distributed import Client, LocalCluster
from support import IS_WINE

KEY, SECRET = "made-up-key", "made/up+secret"


def s3_options(endpoint):
    return {"endpoint_url": endpoint, "key": KEY, "secret": SECRET, "config_kwargs": {"retries": {"max_attempts": 0}}}


@contextlib.contextmanager
def moto_server():
    """Gives its endpoint."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while True:
                assert process.poll() is None, "moto did not start"
                with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@contextlib.contextmanager
def cluster_client(folder):
    if IS_WINE:
        pytest.skip("Dask's scheduler never gets past calibrating its clock under wine")
    # With no dashboard the scheduler still serves HTTP, by default on a fixed port.
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": no_dashboard}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **on_loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


class WebServer(ThreadingHTTPServer):
    """Serves `content` at every path, which is all that S3 clients need too, with the `fault` that a test names."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.fault, self.sent = None, []
        self.serve(b"")
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def serve(self, content):
        self.content, self.etag = content, f'"{hashlib.sha1(content).hexdigest()}"'

    def handle_error(self, *_):
        """Clients hang up on replies that they refuse."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        content, fault = self.server.content, self.server.fault
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if fault == "cuts once":
            self.server.fault = None
        if isinstance(fault, int):
            code = {403: "AccessDenied", 404: "NoSuchKey"}.get(fault, "Failed")
            # Real servers echo credentials too.
            return self.reply(fault, f"<Error><Code>{code}</Code><Message>not for {KEY}</Message></Error>".encode())
        if fault == "ignores ranges" or not asked:
            return self.reply(200, content)
        start, end = int(asked[1]), min(int(asked[2]) + 1, len(content))
        if start >= len(content):
            return self.reply(416, b"<Error><Code>InvalidRange</Code></Error>")
        if fault == "omits whole ranges" and end - start == len(content):
            return self.reply(200, content)
        if fault == "short":
            end -= 1
        if fault == "shifted":
            start, end = start - 1, end - 1
        self.reply(206, content[start:end], f"bytes {start}-{end - 1}/{len(content)}", str(fault).startswith("cuts"))

    def do_HEAD(self):
        self.reply(200, self.server.content)

    def reply(self, status, body, content_range=None, is_cut=False):
        self.server.sent.append(len(body))
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        if content_range:
            self.send_header("Content-Range", content_range)
        if self.server.fault != "no tags":
            self.send_header("ETag", self.server.etag)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) // 2] if is_cut else body)
        self.close_connection = is_cut
