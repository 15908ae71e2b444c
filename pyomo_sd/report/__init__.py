"""What people read: tables and the progress display."""
