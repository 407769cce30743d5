"""Expected counts that are learnt from a stream's own past."""
