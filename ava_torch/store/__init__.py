"""Where results and corrections live, whose they are, and what may be written over."""
