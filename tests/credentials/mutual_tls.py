"""A controller that wants a client certificate."""

import json
import socket
import ssl
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding


class _Controller(BaseHTTPRequestHandler):
    def setup(self):
        super().setup()
        self.connection.do_handshake()

    def do_PUT(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.command == "PUT":
            self.server.callers.append(self.connection.getpeercert()["subjectAltName"][0][1])
        body = json.dumps({"accepted": True, "items": []}).encode()
        self.send_response(404 if self.path.endswith("feedback") else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_DELETE = do_PUT

    def log_message(self, *_):
        pass


class MutualTlsController(ThreadingHTTPServer):
    """Unlike asyncio's servers, it tells a client why it was turned down, as nginx does."""

    def __init__(self, authority, name="127.0.0.1", **certificate):
        super().__init__(("127.0.0.1", 0), _Controller)
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.verify_mode = ssl.CERT_REQUIRED
        authority.issue_cert(name, **certificate).configure_cert(self.context)
        authority.configure_trust(self.context)
        self.socket = self.context.wrap_socket(self.socket, True, do_handshake_on_connect=False)
        self.url, self.callers = f"https://127.0.0.1:{self.server_port}", []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, request, _):
        # Closing with the request unread would reset the connection, and overtake the alert.
        with socket.socket(fileno=request.detach()) as raw, suppress(OSError):
            raw.settimeout(5)
            while raw.recv(65_536):
                pass

    def stop(self):
        self.shutdown()
        self.server_close()


def pem(blob):
    return blob.bytes().decode()


def self_signed(key):
    """A certificate for a JWK, as PEM."""
    name, now, day = x509.Name.from_rfc4514_string("CN=us"), datetime.now(UTC), timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key, 1, now - day, now + day)
    return builder.sign(key.private_key, hashes.SHA256()).public_bytes(Encoding.PEM).decode()


def identity(authority, name):
    issued = authority.issue_cert(name)
    return {
        "certificate": pem(issued.cert_chain_pems[0]),
        "private_key": pem(issued.private_key_pem),
    }
