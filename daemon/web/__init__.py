"""The dashboard: its routes, its sessions, and what its pages read from the store."""
