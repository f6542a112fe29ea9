"""Redis servers: the embedded Valkey, or any other build."""

import redis

from service.embedded.servers import redis_command
from tests.servers.process import HOST, Process, free_port


class RedisServer(Process):
    """``options`` follow the embedded server's own, and so win. ``binary`` names another build to run."""

    def __init__(self, folder, *options, binary=None):
        port = free_port()
        folder.mkdir(parents=True, exist_ok=True)
        embedded, *arguments = redis_command(port, folder)
        super().__init__([binary or embedded, *arguments, "--logfile", "", *options], folder / "redis.log", port=port)
        self.folder = folder
        self.url = f"redis://{HOST}:{port}"
        self.client = redis.Redis.from_url(self.url)
