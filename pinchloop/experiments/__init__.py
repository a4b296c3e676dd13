"""From a policy to a result: a replay, a sweep of many, and a trial on the running daemon."""
