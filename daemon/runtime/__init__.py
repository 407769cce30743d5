"""What every part of the service stands on: its setup, leases, threads, metrics and logs."""
