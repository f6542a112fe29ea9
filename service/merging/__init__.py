"""The read side: merging checkpoints into results, and judging how current they are."""
