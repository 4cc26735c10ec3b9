"""An S3 server on loopback, and a relay in front of it that can lose, cut or refuse chosen requests."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time

import boto3

_REQUEST = re.compile(rb"(GET|PUT|POST|HEAD|DELETE) (\S+) HTTP/1.1\r\n")


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def has_minio():
    return shutil.which("minio") is not None


def client(port):
    """Returns a client to set up and inspect the store. It uses a different library from the product's."""
    return boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}")


@contextlib.contextmanager
def server(folder):
    """Starts an S3 server on loopback, yields its port, and stops it afterwards."""
    port = _free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    if has_minio():
        command = [
            "minio",
            "--certs-dir",
            folder / "certs",
            "server",
            "--address",
            f"127.0.0.1:{port}",
            folder / "data",
        ]
    environment = os.environ | {
        "MINIO_ROOT_USER": os.environ["AWS_ACCESS_KEY_ID"],
        "MINIO_ROOT_PASSWORD": os.environ["AWS_SECRET_ACCESS_KEY"],
        "MINIO_BROWSER": "off",
        "MINIO_UPDATE": "off",
        "MINIO_CI_CD": "on",
    }
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            while True:
                assert process.poll() is None, "the S3 server did not start"
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            client(port).list_buckets()
            yield port
        finally:
            process.kill()


class Relay:
    """Passes requests on to the store, and makes chosen ones fail.

    The function `fault` receives each request as "METHOD path". It may return "drop", "cut" or "refuse".
    """

    def __init__(self, port):
        self._listener, self._target = socket.create_server(("127.0.0.1", 0)), port
        self.port, self.requests, self.fault = self._listener.getsockname()[1], [], lambda _: None
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._hang_up(self._listener)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    @staticmethod
    def _hang_up(*ends):
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _answer(self, store, user, cutting):
        with contextlib.suppress(OSError):
            while data := store.recv(1 << 16):
                if cutting.is_set() and not data.endswith(b"\r\n\r\n"):
                    user.sendall(data[:-100])
                    break
                user.sendall(data)
        self._hang_up(store, user)

    def _serve(self, user):
        store, cutting = socket.create_connection(("127.0.0.1", self._target)), threading.Event()
        for end in (user, store):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=self._answer, args=[store, user, cutting], daemon=True).start()
        with contextlib.suppress(OSError):
            while data := user.recv(1 << 16):
                fault = None
                if request_line := _REQUEST.match(data):
                    self.requests.append(request := b" ".join(request_line.groups()).decode())
                    fault = self.fault(request)
                if fault == "refuse":
                    user.sendall(_refusal(request_line[1] == b"HEAD"))
                    user.recv(1 << 16)
                if fault in ("drop", "refuse"):
                    break
                if fault == "cut":
                    cutting.set()
                store.sendall(data)
        self._hang_up(store, user)


def _refusal(is_head):
    """Returns an HTTP 403 response that repeats the made-up credentials, as some servers do."""
    keys = f"{os.environ['AWS_ACCESS_KEY_ID']} {os.environ['AWS_SECRET_ACCESS_KEY']}"
    body = f"<Error><Code>AccessDenied</Code><Message>{keys} may not</Message></Error>"
    head = f"HTTP/1.1 403 Forbidden\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n"
    return (head + body * (not is_head)).encode()
