"""The primitives. Each states only what is its own: state, fill, merge and fragment."""
