"""A small S3 server in memory, which fails when a test says so. It checks no signature."""

import base64
import contextlib
import hashlib
import http.server
import socket
import ssl
import threading
import time
from urllib.parse import parse_qs, urlsplit

PAGE_LENGTH = 2


class FaultyS3(http.server.ThreadingHTTPServer, contextlib.AbstractContextManager):
    """`fault(request)` gives None, "cut", "cut reply", "trickle", "login page", or a status and a
    code."""

    def __init__(self, certificate=None):
        super().__init__(("127.0.0.1", 0), _Request)
        self.buckets = {}
        self.requests = []
        self.archived = set()
        self.fault = lambda request: None
        self.endpoint = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that was killed, or that was cut off, is no news."""


def _error(status, code):
    return status, f"<Error><Code>{code}</Code></Error>".encode()


class _Request(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path, self.headers))
        fault = self.server.fault(self)
        if fault == "cut":
            return self._cut()
        if fault == "login page":
            status, reply = 200, b"<html>Please log in</html>"
        else:
            status, reply = _error(*fault) if isinstance(fault, tuple) else self._serve(body)
        if fault == "cut reply" and not reply:
            return self._cut()
        self.send_response(status)
        self.send_header("Content-Length", len(reply))
        self.end_headers()
        while fault == "trickle" and reply:
            self.wfile.write(reply[:4])
            reply = reply[4:]
            time.sleep(0.5)
        self.wfile.write(reply[: len(reply) // 2] if fault == "cut reply" else reply)
        if fault == "cut reply":
            self._cut()

    do_PUT = do_DELETE = do_GET

    def _cut(self):
        self.close_connection = True
        self.connection.shutdown(socket.SHUT_RDWR)

    def _serve(self, body):
        hashes = ["UNSIGNED-PAYLOAD", hashlib.sha256(body).hexdigest()]
        if self.headers["x-amz-content-sha256"] not in hashes:
            return _error(400, "XAmzContentSHA256Mismatch")
        md5 = base64.b64encode(hashlib.md5(body).digest()).decode()
        if self.headers.get("Content-MD5", md5) != md5:
            return _error(400, "BadDigest")
        url = urlsplit(self.path)
        bucket, _, key = url.path[1:].partition("/")
        if self.command == "PUT" and not key:
            self.server.buckets[bucket] = {}
        objects = self.server.buckets.get(bucket)
        if objects is None:
            return _error(404, "NoSuchBucket")
        if self.command == "GET":
            return self._get(objects, key) if key else self._list(objects, parse_qs(url.query))
        if self.command == "DELETE":
            objects.pop(key, None)
        elif key:
            objects[key] = body
        return 200, b""

    def _get(self, objects, key):
        content = objects.get(key)
        if content is None:
            return _error(404, "NoSuchKey")
        if key in self.server.archived:
            return _error(403, "InvalidObjectState")
        if "Range" not in self.headers:
            return 200, content
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        return (206, content[first : last + 1]) if first < len(content) else _error(416, "")

    def _list(self, objects, query):
        """Pages are short, the first is empty, and tokens need escaping."""
        token = query.get("continuation-token", [None])[0]
        sizes = {key: len(content) for key, content in objects.copy().items()}
        keys = sorted(key for key in sizes if key.startswith(query["prefix"][0]))
        keys = [key for key in keys if f"+/= {key}" > (token or "")]
        keys = [key for key in keys if key > query.get("start-after", [""])[0]]
        page = keys[:PAGE_LENGTH] if token else []
        text = "".join(
            f"<Contents><Key>{key}</Key><Size>{sizes[key]}</Size><StorageClass>"
            f"{'GLACIER' if key in self.server.archived else 'STANDARD'}</StorageClass></Contents>"
            for key in page
        )
        text += f"<IsTruncated>{str(page != keys).lower()}</IsTruncated>"
        if page != keys:
            text += f"<NextContinuationToken>+/= {''.join(page[-1:])}</NextContinuationToken>"
        return 200, f"<ListBucketResult>{text}</ListBucketResult>".encode()
