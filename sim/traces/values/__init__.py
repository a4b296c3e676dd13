"""Numbers, times, ids and the names of columns, as people's files spell them."""
