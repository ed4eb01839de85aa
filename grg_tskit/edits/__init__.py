"""One file an edit, and the matching of sites that several of them need."""
