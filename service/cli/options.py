"""Flags that several commands share. None means not given, so that a ``HISTREAM_*`` variable can speak."""

from pathlib import Path
from typing import Annotated

from typer import Option

from service.cli.flags import flag

Encoding = Annotated[str | None, flag("encoding", "The encoding, unless it is UTF-8 or has a byte-order mark.", "NAME")]
Kafka = Annotated[str | None, Option(metavar="SERVERS", help="Kafka's bootstrap servers.")]
KafkaOption = Annotated[
    list[str] | None, Option("--kafka-option", "-X", metavar="KEY=VALUE", help="A librdkafka property; may repeat.")
]
KafkaConfig = Annotated[Path | None, Option(metavar="FILE", help="A file of librdkafka properties.")]
Maxima = Annotated[list[str] | None, Option("--max", metavar="LIMIT=N", help="Change a limit, as in cells=5000000.")]
