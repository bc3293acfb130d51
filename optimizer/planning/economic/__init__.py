"""Planning under the economic policy: the search, and worker processes that prove its bound."""
