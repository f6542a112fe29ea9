"""Schemas from a Schema Registry."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from service.errors import Problem, Unavailable

_TIMEOUT = 10.0
_MOST_REFERENCES = 500
_NO_SUCH_SCHEMA = 40403
_NO_SUCH_VERSION = (40401, 40402)


class UnknownSchema(Exception):
    """The registry answered that it has no such schema."""


@dataclass(frozen=True)
class Registered:
    """``texts`` are the schemas that one refers to, each after those that it needs in turn, and last its own."""

    kind: str
    texts: list[str]


class Registry:
    """``urls`` are one or more, with commas between. A ``user:password@`` in them is sent, and never shown.

    Raises Problem if they are not HTTP addresses.
    """

    def __init__(self, urls: str) -> None:
        addresses, credentials = [], None
        for number, url in enumerate(urls.strip().split(",http")):
            scheme, _, rest = (f"http{url}" if number else url).partition("://")
            secret, _, place = rest.rpartition("@")
            if scheme not in ("http", "https") or not place:
                raise Problem("--schema-registry is not an address such as http://localhost:8081")
            addresses.append(f"{scheme}://{place}")
            user, _, password = secret.partition(":")
            credentials = credentials or (f"{unquote(user)}:{unquote(password)}" if secret else None)
        self.address = ",".join(addresses)
        config: dict[str, Any] = {"url": self.address, "timeout": _TIMEOUT, "max.retries": 0}
        if credentials:
            config["basic.auth.user.info"] = credentials
        self._client = SchemaRegistryClient(config)

    def schema(self, schema_id: int) -> Registered:
        """Blocks for as long as the registry takes. Raises UnknownSchema, or Unavailable for any other failure."""
        try:
            schema = self._client.get_schema(schema_id)
        except Exception as error:
            raise self._explained(error, (_NO_SUCH_SCHEMA,), f"the Schema Registry has no schema {schema_id}") from None
        texts: list[str] = []
        try:
            self._collect(schema, texts, set())
        except UnknownSchema:
            raise
        except Exception as error:
            gone = f"schema {schema_id} refers to one that the Schema Registry does not have"
            raise self._explained(error, _NO_SUCH_VERSION, gone) from None
        return Registered(schema.schema_type or "AVRO", texts)

    def _collect(self, schema: Schema, texts: list[str], seen: set[tuple[str, int]]) -> None:
        for reference in schema.references or ():
            version = (reference.subject or "", reference.version or -1)
            if version not in seen:
                seen.add(version)
                if len(seen) > _MOST_REFERENCES:
                    raise UnknownSchema(f"the schema refers to more than {_MOST_REFERENCES:,} others")
                self._collect(self._client.get_version(*version, deleted=True).schema, texts, seen)
        if not schema.schema_str:
            raise ValueError("no schema in the answer")
        texts.append(schema.schema_str)

    def _explained(self, error: Exception, absent: tuple[int, ...], absence: str) -> Exception:
        """Only the registry's own word makes a schema unknown: a proxy, or a wrong address, gives 404 too."""
        if not isinstance(error, SchemaRegistryError):
            cause = f"gives no usable answer ({type(error).__name__})"
        elif error.http_status_code == 404 and error.error_code in absent:
            return UnknownSchema(absence)
        elif error.http_status_code in (401, 403):
            cause = f"refuses access (HTTP {error.http_status_code}): check the user and password in its address"
        else:
            cause = f"answers HTTP {error.http_status_code}"
        return Unavailable(f"the Schema Registry at {self.address} {cause}")
