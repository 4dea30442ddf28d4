"""Hearing slides in the spectrum, where the pitch curve may show only a jump."""
