"""Feed notices: following the faults of a stream's feeds, and telling once of each start and each end."""
