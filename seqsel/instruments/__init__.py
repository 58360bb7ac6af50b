"""All code that patches or reads what seqsel does not own."""
