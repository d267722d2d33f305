"""Samples to verdicts to alarms. Pure: no I/O, and no clock of its own."""
