"""Tell the user how a run is going, how long it may take, and what would shorten it."""
