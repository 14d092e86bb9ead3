"""Files in and out: tables, instance files, benchmark formats and results."""
