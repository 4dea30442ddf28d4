"""What ``ava demo`` writes: a melody, its players, a duet and footage of it."""
