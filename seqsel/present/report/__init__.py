"""Pictures, which matplotlib draws, and the page that holds them."""
