"""Labels, and other programs' annotation formats."""
