"""The browser editor, which ``ava edit`` serves. It has no public Python interface."""
