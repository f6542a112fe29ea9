"""The processes of histream, and all of its input and output."""
