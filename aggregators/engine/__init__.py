"""The machinery that all primitives share. Nothing here is public."""
