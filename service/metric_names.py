"""The names under which histograms appear in Prometheus."""


def metric_name(name: str) -> str:
    return "histream_" + name.replace(".", "_").replace("-", "_")


def collide(name: str, other: str) -> bool:
    """Whether two histograms could give series of the same name."""
    return metric_name(name) == metric_name(other)
