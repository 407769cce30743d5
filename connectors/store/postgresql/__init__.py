"""PostgreSQL as it is run: several hosts, failovers and poolers. Only a PostgreSQL store imports this, and psycopg."""
