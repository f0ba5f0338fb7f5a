"""Makes the replication package, which an author deposits with a journal."""
