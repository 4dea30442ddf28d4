"""The ``ava`` command: one module per sub-command, and no signal processing."""
