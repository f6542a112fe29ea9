"""A Schema Registry on loopback, with the routes of Confluent's REST API that registering and reading need."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from urllib.parse import unquote, urlsplit

import fastavro


def framed(schema_id, schema, datum, named=None):
    """A message as Confluent's serializers write it."""
    body = BytesIO()
    fastavro.schemaless_writer(body, fastavro.parse_schema(schema, named), datum)
    return b"\0" + schema_id.to_bytes(4) + body.getvalue()


class SchemaRegistry:
    """Keeps its schemas and its port over ``stop`` and ``start``.

    Set ``failure`` to an HTTP status to answer only that, and clear ``answering`` to hold all requests.
    """

    def __init__(self, credentials=None):
        self.credentials = credentials
        self.failure = None
        self.answering = threading.Event()
        self.answering.set()
        self.requests = 0
        self.port = 0
        self._schemas = []
        self._subjects = {}
        self._server = None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def register(self, subject, schema, references=(), kind="AVRO"):
        """Returns the schema's id. ``references`` are (name, subject, version)."""
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        if kind != "AVRO":
            entry["schemaType"] = kind
        if references:
            entry["references"] = [dict(zip(("name", "subject", "version"), r, strict=True)) for r in references]
        if entry not in self._schemas:
            self._schemas.append(entry)
        schema_id, versions = self._schemas.index(entry) + 1, self._subjects.setdefault(subject, [])
        if schema_id not in versions:
            versions.append(schema_id)
        return schema_id

    def start(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        self._server.registry = self
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.answering.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def answer(self, method, path, authorization, body):
        self.requests += 1
        self.answering.wait()
        if self.failure:
            return _error(self.failure, self.failure, "Failure")
        if self.credentials and authorization != "Basic " + base64.b64encode(self.credentials.encode()).decode():
            return _error(401, 401, "Unauthorized")
        match method, *map(unquote, path.strip("/").split("/")):
            case "GET", "schemas", "ids", number:
                if not 1 <= int(number) <= len(self._schemas):
                    return _error(404, 40403, "Schema not found")
                return 200, self._schemas[int(number) - 1]
            case "GET", "subjects", subject, "versions", version:
                if subject not in self._subjects:
                    return _error(404, 40401, "Subject not found")
                if not 1 <= int(version) <= len(self._subjects[subject]):
                    return _error(404, 40402, "Version not found")
                number = self._subjects[subject][int(version) - 1]
                return 200, {"subject": subject, "version": int(version), "id": number, **self._schemas[number - 1]}
            case "POST", "subjects", subject, "versions":
                return 200, {"id": self.register(subject, json.loads(body)["schema"])}
        return _error(404, 404, "HTTP 404 Not Found")


def _error(status, code, message):
    return status, {"error_code": code, "message": message}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path, authorization = urlsplit(self.path).path, self.headers.get("Authorization")
        status, document = self.server.registry.answer(self.command, path, authorization, body)
        encoded = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(encoded)))
        self.end_headers()
        self.wfile.write(encoded)

    do_POST = do_GET

    def log_message(self, *_):
        pass
