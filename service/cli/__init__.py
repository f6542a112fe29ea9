"""The ``histream`` command."""
