"""What people look at: the terminal status, the live monitor and the report page."""
