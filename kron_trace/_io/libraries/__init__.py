"""One module for each library whose objects we accept."""
