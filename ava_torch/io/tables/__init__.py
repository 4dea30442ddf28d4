"""Delimited text as people save it, and the pitch curves that it lists."""
