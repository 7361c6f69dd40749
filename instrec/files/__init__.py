"""Reading and writing files: atomically, under locks, in any encoding, and as tables."""
