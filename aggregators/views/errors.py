"""What a view can raise."""


class ViewError(ValueError):
    """A view does not suit an aggregator, or its arguments are wrong. The message says what would work."""
