"""Tables and transactions. The only place with SQL."""
