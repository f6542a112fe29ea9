"""Pydantic models of definitions and API bodies, and the limits on them."""
